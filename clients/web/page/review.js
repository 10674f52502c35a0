// Shows a meeting, and sends its corrections. The server keeps them, so a reload loses nothing.
import { choose } from "./choice.js";
import * as cursor from "./cursor.js";
import { askToDelete, askToLabelAgain, askToRename, closeDialogs } from "./dialogs.js";
import { byId, clock, labelOf, say, write } from "./dom.js";
import { offerDownloads } from "./downloads.js";
import { drawLanes } from "./lanes.js";
import { closeMenu, openMenu } from "./menu.js";
import { complain, toast } from "./notices.js";
import * as player from "./player.js";
import { setSpan, zoomBy } from "./ruler.js";
import { ask, meetingRoute } from "./server.js";
import { drawRows, typeOver, wordNode } from "./turns.js";

const STAGES = {
  waiting: "Waiting to start",
  labelling: "Finding the speakers",
  transcribing: "Writing the words",
  recording: "Being recorded",
  elsewhere: "Another command is working on it",
};
const NOTHING = { duration: 0, people: [], turns: [], paragraphs: [] };

let shown = null; // The meeting's summary, which comes with every view.
let content = null; // Its people, turns and words, which are fetched when its revision changes.
let abilities = null;
let sending = Promise.resolve();
let answers = 0; // To corrections, so that an older answer to another question does not undo one on the screen.

export const isReviewing = () => Boolean(content?.hasLabels);

export async function showMeeting(summary, ofServer) {
  if (summary.id !== shown?.id) leaveMeeting();
  [shown, abilities] = [summary, ofServer];
  if (summary.revision !== content?.revision) {
    const [before, { id, revision }] = [answers, summary];
    const next = await ask(meetingRoute(id)).catch((error) => {
      if (error.status !== 400) throw error;
      return { ...NOTHING, id, revision, title: id, problem: error.message };
    });
    if (before === answers) draw(next);
  }
  byId("progress").hidden = !summary.stage;
  const percent = summary.share === null ? "" : ` ${Math.floor(100 * summary.share)}%`;
  write(byId("stage"), `${STAGES[summary.stage]}…${percent}`);
  if (summary.share === null) byId("share").removeAttribute("value");
  else byId("share").value = summary.share;
  const failure = content.problem ?? summary.failure;
  say("failure", failure && `${content.hasLabels ? "" : "This cannot be opened: "}${failure}`);
  say("hint", summary.notes.join("\n"));
  byId("no-words").hidden = abilities.words || !content.hasAudio || !content.turns.length || content.paragraphs.length > 0;
}

export function leaveMeeting() {
  if (!shown) return;
  rememberPlace();
  shown = content = null;
  closeMenu();
  toast(null);
  closeDialogs();
  player.load(null);
  cursor.setRows([], true);
  zoomBy(0);
}

// Edits go one at a time, so that they arrive in the order in which they were made.
function correct(edit) {
  const { id } = shown;
  const send = async () => {
    const before = content;
    const after = await ask(meetingRoute(id), { json: edit });
    if (shown?.id !== id) return;
    answers += 1;
    draw(after);
    complain(null);
    if (edit.type === "undo") toast(before.undo && `Undone: ${before.undo}`);
    else if (before.revision !== after.revision) toast(after.undo, () => correct({ type: "undo" }));
  };
  return (sending = sending.then(send).catch((error) => complain(`That change was not made. ${error.message}`)));
}

export function undoOrRedo(type) {
  if (content[type]) correct({ type });
}

// Gives the current row to the person in this place of the list.
export function reassignTo(place) {
  const [row, person] = [cursor.currentRow(), content.people[place]];
  if (row && person) reassign(row, row.start, person.speaker);
}

function reassign({ speaker, end }, start, to) {
  correct({ type: "reassign", speaker, start, end, to });
}

export function editWord(place = cursor.currentWord()) {
  const [start, end, , channel] = cursor.currentRow()?.words?.[place] ?? [];
  if (start === undefined) return;
  typeOver(cursor.currentIndex(), place, (text) => correct({ type: "word", start, end, channel, text }));
}

export function offerForWord(place = cursor.currentWord()) {
  const row = cursor.currentRow();
  const [start] = row?.words?.[place] ?? [];
  if (start === undefined) return;
  openMenu(wordNode(cursor.currentIndex(), place), [
    ...(content.hasAudio ? [{ text: "Play from here", run: () => player.playFrom(start) }] : []),
    { text: "Edit this word", key: "e", run: () => editWord(place) },
    "Split here, and give the rest to",
    ...otherSpeakers(row, start),
  ]);
}

function otherSpeakers(row, start) {
  const entries = content.people.map((person, place) => {
    const key = place < 9 ? String(place + 1) : "";
    return { text: labelOf(person), person, key, run: () => reassign(row, start, person.speaker) };
  });
  const others = entries.filter(({ person }) => person.speaker !== row.speaker);
  return [...others, { text: "A new speaker", run: () => reassign(row, start, null) }];
}

function rememberPlace() {
  if (isReviewing()) sessionStorage.setItem(content.id, player.time());
}

// The paragraphs, and the turns that the words have not reached. Other turns with no words are shown only on request.
function rowsOf({ paragraphs, turns }) {
  const lastWord = paragraphs.at(-1)?.end ?? 0;
  const wordless = turns.filter((turn) => !turn.hasWords);
  const isFolded = (turn) => paragraphs.length > 0 && !(shown.stage && turn.start >= lastWord);
  const count = wordless.filter(isFolded).length;
  byId("folding").hidden = !count;
  write(byId("folded"), `Show ${count} ${count === 1 ? "turn" : "turns"} with no words`);
  const unfolded = wordless.filter((turn) => byId("unfold").checked || !isFolded(turn));
  const rows = [...paragraphs];
  for (const turn of unfolded) rows.splice(rows.findLastIndex((row) => row.start <= turn.start) + 1, 0, turn);
  return rows;
}

function draw(next) {
  if (next.id !== shown?.id) return;
  const isFirst = !content?.hasLabels;
  const route = meetingRoute(next.id);
  content = next;
  const rows = rowsOf(next);
  byId("work").dataset.mode = next.hasLabels ? "review" : "pending";
  byId("work").classList.toggle("silent", !next.hasAudio);
  byId("work").classList.toggle("nobody", !rows.length);
  write(byId("title"), next.title);
  write(byId("date"), next.date ? new Date(next.date).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }) : "");
  write(byId("duration"), clock(next.duration));
  byId("position").max = next.duration;
  setSpan(0, next.duration || 1);
  const blocks = next.turns.map((turn) => ({ ...turn, className: "final" }));
  drawLanes(next.id, next.people, {
    blocksOf: ({ speaker }) => blocks.filter((turn) => turn.speaker === speaker),
    rename: ({ speaker }, name) => correct({ type: "rename", speaker, name }),
    openMenu: offerForPerson,
  });
  drawRows(rows, next.people);
  cursor.setRows(rows, isFirst);
  for (const [type, word] of Object.entries({ undo: "Undo", redo: "Redo" })) {
    Object.assign(byId(type), { ariaDisabled: String(!next[type]), title: `${word}: ${next[type] ?? "nothing"}` });
  }
  const [audio, transcript] = [next.hasAudio && `${route}/audio`, next.paragraphs.length > 0 && `${route}/transcript`];
  offerDownloads({ labels: `${route}/labels`, transcript, audio, abilities });
  if (isFirst && next.hasLabels) {
    player.load(audio);
    cursor.seek(Number(sessionStorage.getItem(next.id)));
  }
}

function offerForPerson(person, button) {
  const merge = (into) => correct({ type: "merge", speaker: person.speaker, into: into.speaker });
  const others = content.people.filter((other) => other.speaker !== person.speaker);
  openMenu(button, [
    "Speaker",
    { text: "Rename", run: () => button.parentElement.querySelector("input").select() },
    ...(content.hasAudio ? [{ text: "Save this voice, to name it next time", run: () => saveVoice(person) }] : []),
    ...(others.length ? [`Merge ${labelOf(person)} into`] : []),
    ...others.map((other) => ({ text: labelOf(other), person: other, run: () => merge(other) })),
  ]);
}

async function saveVoice({ speaker }) {
  const route = `${meetingRoute(shown.id)}/voice`;
  await sending; // The name may just have been typed.
  ask(route, { json: { speaker } }).then(
    ({ warnings }) => {
      toast("The voice is saved.");
      complain(warnings.join(" "));
    },
    (error) => complain(`The voice was not saved: ${error.message}`),
  );
}

addEventListener("pagehide", rememberPlace);
byId("turns").onclick = ({ target, detail }) => {
  const index = Number(target.closest("li")?.dataset.index);
  if (Number.isNaN(index) || !isReviewing() || target.closest("input")) return;
  if (target.closest(".who")) {
    cursor.select(index);
    openMenu(target.closest(".who"), ["Give this turn to", ...otherSpeakers(cursor.currentRow(), cursor.currentRow().start)]);
  } else if (target.dataset.word && detail === 2) {
    closeMenu();
    editWord(Number(target.dataset.word));
  } else if (target.dataset.word && getSelection().isCollapsed) {
    cursor.goToWord(index, Number(target.dataset.word));
    offerForWord(Number(target.dataset.word));
  } else if (target.closest("button") || getSelection().isCollapsed) cursor.playRow(index);
};
for (const type of ["undo", "redo"]) byId(type).onclick = () => undoOrRedo(type);
byId("unfold").onchange = () => draw(content);
byId("show-people").onclick = ({ target }) => {
  target.ariaExpanded = String(byId("work").classList.toggle("with-people"));
};
byId("more").onclick = () =>
  openMenu(byId("more"), [
    ...(content.date ? [{ text: "Rename…", run: () => askToRename(content) }] : []),
    ...(content.hasAudio ? [{ text: "Label again…", run: () => askToLabelAgain(content) }] : []),
    { text: "Delete…", run: () => askToDelete(content, () => (complain(null), choose({ list: "" }))) },
  ]);
