// Shows a stream that is still running, or another program's that has ended.
import { choose } from "./choice.js";
import { byId, clock, labelOf, say, write } from "./dom.js";
import { offerDownloads } from "./downloads.js";
import { drawLanes } from "./lanes.js";
import { openMenu } from "./menu.js";
import { complain, toast } from "./notices.js";
import { setSpan } from "./ruler.js";
import { ask } from "./server.js";
import { drawRows, followingTheEnd } from "./turns.js";

const BEHIND_SECONDS = 15;
const NAME_SECONDS = 0.6; // How long a name may take to come back from the daemon.

export function showStream(stream, abilities) {
  const speaking = stream.people.filter((person) => person.speaking).map(labelOf);
  const { paragraphs, backlog, notes } = stream.words ?? { paragraphs: [], backlog: 0, notes: [] };
  byId("work").dataset.mode = "live";
  byId("work").classList.toggle("nobody", !paragraphs.length);
  byId("progress").hidden = byId("failure").hidden = byId("no-words").hidden = true;
  write(byId("title"), stream.ended ? stream.name : `Speaking now: ${speaking.join(" and ") || "nobody"}`);
  byId("level").hidden = stream.ended;
  byId("keep").hidden = !stream.ended || Boolean(stream.words);
  byId("keep").onclick = () =>
    ask("keep", { json: { stream: stream.name } }).then(({ id }) => choose({ meeting: id }), (error) => complain(error.message));
  write(byId("clock"), clock(stream.heard));
  byId("level").value = stream.level;
  say("hint", notes.at(-1) ?? stream.hint ?? (backlog > BEHIND_SECONDS && `The words are ${clock(backlog)} behind the speech.`));
  setSpan(stream.start, stream.end);
  drawLanes(stream.run, stream.people, {
    blocksOf: (person) =>
      ["final", "provisional"].flatMap((className) => person[className].map(([start, end]) => ({ start, end, className }))),
    rename: async (person, name) => {
      await sendName(stream, person, name, false);
      await new Promise((resolve) => setTimeout(resolve, 1000 * NAME_SECONDS));
    },
    openMenu: (person, button) => {
      const input = button.parentElement.querySelector("input");
      const save = () => sendName(stream, person, input.value.trim(), true);
      const saving = input.value.trim() ? [{ text: "Save this voice, to name it next time", run: save }] : [];
      openMenu(button, ["Speaker", { text: "Rename", run: () => input.select() }, ...saving]);
    },
  });
  followingTheEnd(() => drawRows(paragraphs, stream.people));
  offerDownloads({ labels: "download", fields: { stream: stream.name }, abilities });
}

function sendName(stream, { speaker }, name, save) {
  return ask("name", { json: { stream: stream.name, speaker, name, save } }).then(
    () => save && toast("The voice is saved."),
    (error) => complain(error.message),
  );
}
