// The list of meetings, by date, and its search.
import { linkTo } from "./choice.js";
import { askToDelete, askToRename } from "./dialogs.js";
import { byId, clock, element, fromTemplate, say, write } from "./dom.js";
import { openMenu } from "./menu.js";
import { ask } from "./server.js";

const PAUSE_SECONDS = 2;

let askedAt = -Infinity;
let isAsking = false;
let drawn = "";

const askSoon = () => (askedAt = -Infinity);

export function showMeetings(isShown) {
  byId("home").hidden = !isShown;
  document.body.classList.toggle("at-home", isShown);
  if (!isShown) askSoon();
  else if (!isAsking && performance.now() - askedAt > 1000 * PAUSE_SECONDS) refresh();
}

async function refresh() {
  const search = byId("search").value.trim();
  [askedAt, isAsking] = [performance.now(), true];
  const answer = await ask("meetings", { fields: { search } }).catch(() => null); // page.js says if the server is away.
  isAsking = false;
  if (!answer || drawn === (drawn = JSON.stringify([answer, search]))) return;
  write(byId("folder"), answer.folder);
  byId("home").classList.toggle("empty", !answer.meetings.length && !search);
  say("no-match", search && !answer.meetings.length && `No meeting has “${search}”.`);
  const days = answer.meetings.map(({ date }) => new Date(date).toLocaleDateString([], { dateStyle: "full" }));
  const rows = answer.meetings.flatMap((meeting, index) => {
    return days[index] === days[index - 1] ? [row(meeting)] : [element("h3", {}, days[index]), row(meeting)];
  });
  byId("meetings").replaceChildren(...rows);
}

function row(meeting) {
  const node = fromTemplate("meeting");
  node.querySelector("a").href = linkTo({ meeting: meeting.id });
  write(node.querySelector("time"), new Date(meeting.date).toLocaleTimeString([], { timeStyle: "short" }));
  write(node.querySelector("bdi"), meeting.title);
  write(node.querySelector(".length"), meeting.seconds === null ? "" : clock(meeting.seconds));
  write(node.querySelector(".excerpt"), meeting.excerpt && `…${meeting.excerpt}…`);
  const more = Object.assign(node.querySelector("button"), { ariaLabel: `More for ${meeting.title}` });
  more.onclick = () =>
    openMenu(more, [
      { text: "Rename…", run: () => askToRename(meeting, askSoon) },
      { text: "Delete…", run: () => askToDelete(meeting, askSoon) },
    ]);
  return node;
}

byId("search").oninput = askSoon;
