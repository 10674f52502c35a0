// Shows a finished recording, and sends its corrections. The server keeps them, so a reload loses nothing.
import { choose } from "./choice.js";
import * as cursor from "./cursor.js";
import { byId, clock, labelOf, say, write } from "./dom.js";
import { offerDownloads } from "./downloads.js";
import { drawLanes } from "./lanes.js";
import { closeMenu, openMenu } from "./menu.js";
import { complain, toast } from "./notices.js";
import * as player from "./player.js";
import { setSpan, zoomBy } from "./ruler.js";
import { ask } from "./server.js";
import { drawTurns } from "./turns.js";

const STAGES = { waiting: "Waiting to start", labelling: "Finding the speakers", transcribing: "Writing the words" };
const ON_CLOSING = {
  file: "Its corrections come back when you open the same file again.",
  capture: "Its audio, words and corrections are deleted. Download what you want to keep first.",
  stream: "Its corrections are deleted. Download them first if you want to keep them.",
};

let shown = null; // The recording's summary, which comes with every view.
let content = null; // Its people and turns, which are fetched when its revision changes.
let formats = [];
let sending = Promise.resolve();

export const isReviewing = () => Boolean(content?.hasLabels);

export async function showRecording(summary, abilities) {
  if (summary.id !== shown?.id) leaveRecording();
  [shown, formats] = [summary, abilities.formats];
  if (summary.revision !== content?.revision) draw(await ask(`recordings/${summary.id}`));
  write(byId("title"), summary.name);
  byId("progress").hidden = !summary.stage;
  const percent = summary.share === null ? "" : ` ${Math.floor(100 * summary.share)}%`;
  write(byId("stage"), `${STAGES[summary.stage] ?? "Finishing"}…${percent}`);
  if (summary.share === null) byId("share").removeAttribute("value");
  else byId("share").value = summary.share;
  const failure = summary.failure && `${content.hasLabels ? "" : "This cannot be opened: "}${summary.failure}`;
  say("failure", failure);
  say("hint", summary.notes.join("\n"));
  byId("no-words").hidden = abilities.words || !content.hasAudio || !content.turns.length;
}

export function leaveRecording() {
  if (!shown) return;
  rememberPlace();
  shown = content = null;
  closeMenu();
  toast(null);
  byId("closing").close();
  player.load(null);
  cursor.setTurns([], true);
  zoomBy(0);
}

// Edits go one at a time, so that they arrive in the order in which they were made.
function correct(edit) {
  const { id } = shown;
  choose({ recording: id }, { silently: true }); // So that a newer stream does not take the page over.
  const send = async () => {
    const before = content;
    const after = await ask(`recordings/${id}`, { json: edit });
    if (shown?.id !== id) return;
    draw(after);
    complain(null);
    if (edit.type === "undo") toast(before.undo && `Undone: ${before.undo}`);
    else if (JSON.stringify([before.people, before.turns]) !== JSON.stringify([after.people, after.turns])) {
      toast(after.undo, () => correct({ type: "undo" }));
    }
  };
  return (sending = sending.then(send).catch((error) => complain(`That change was not made. ${error.message}`)));
}

export function undoOrRedo(type) {
  if (content[type]) correct({ type });
}

// Gives the current turn to the person in this place of the list.
export function reassignTo(place) {
  const [turn, person] = [cursor.currentTurn()?.number, content.people[place]];
  if (turn !== undefined && person) correct({ type: "reassign", turn, speaker: person.speaker });
}

function rememberPlace() {
  if (isReviewing()) sessionStorage.setItem(content.id, player.time());
}

function draw(next) {
  if (next.id !== shown?.id || next.revision < content?.revision) return;
  const isFirst = !content?.hasLabels;
  const route = `recordings/${next.id}`;
  content = next;
  byId("work").dataset.mode = next.hasLabels ? "review" : "pending";
  byId("work").classList.toggle("silent", !next.hasAudio);
  byId("work").classList.toggle("nobody", !next.turns.length);
  write(byId("duration"), clock(next.duration));
  byId("position").max = next.duration;
  setSpan(0, next.duration || 1);
  const blocks = next.turns.map((turn, index) => ({ ...turn, index, className: "final" }));
  drawLanes(next.id, next.people, {
    blocksOf: ({ speaker }) => blocks.filter((turn) => turn.speaker === speaker),
    rename: ({ speaker }, name) => correct({ type: "rename", speaker, name }),
    openMenu: offerMerges,
  });
  drawTurns(next.turns, next.people);
  cursor.setTurns(next.turns, isFirst);
  for (const [type, word] of Object.entries({ undo: "Undo", redo: "Redo" })) {
    Object.assign(byId(type), { ariaDisabled: String(!next[type]), title: `${word}: ${next[type] ?? "nothing"}` });
  }
  const audio = next.hasAudio && `${route}/audio`;
  offerDownloads({ labels: `${route}/labels`, transcript: next.hasWords && `${route}/transcript`, audio, formats });
  if (isFirst && next.hasLabels) {
    player.load(audio);
    cursor.seek(Number(sessionStorage.getItem(next.id)));
  }
}

function offerMerges(person, button) {
  const merge = (into) => correct({ type: "merge", speaker: person.speaker, into: into.speaker });
  const others = content.people.filter((other) => other.speaker !== person.speaker);
  openMenu(button, [
    "Speaker",
    { text: "Rename", run: () => button.parentElement.querySelector("input").select() },
    ...(others.length ? [`Merge ${labelOf(person)} into`] : []),
    ...others.map((other) => ({ text: labelOf(other), person: other, run: () => merge(other) })),
  ]);
}

function offerSpeakers(button) {
  const { number, speaker: now } = cursor.currentTurn();
  const giveTo = (speaker) => () => correct({ type: "reassign", turn: number, speaker });
  const entries = content.people.map((person, place) => {
    return { text: labelOf(person), person, key: place < 9 ? String(place + 1) : "", run: giveTo(person.speaker) };
  });
  const others = entries.filter(({ person }) => person.speaker !== now);
  openMenu(button, ["Give this turn to", ...others, { text: "A new speaker", run: giveTo(null) }]);
}

addEventListener("pagehide", rememberPlace);
byId("turns").onclick = ({ target }) => {
  const [row, who] = [target.closest("li"), target.closest(".who")];
  if (!row || !isReviewing()) return;
  if (who && !who.disabled) {
    cursor.select(Number(row.dataset.index));
    offerSpeakers(who);
  } else if (target.closest("button") || getSelection().isCollapsed) cursor.playTurn(Number(row.dataset.index));
};
for (const type of ["undo", "redo"]) byId(type).onclick = () => undoOrRedo(type);

byId("close").onclick = () => {
  const close = () =>
    ask(`recordings/${shown.id}`, { method: "DELETE" }).then(
      () => choose({}),
      (error) => complain(error.message),
    );
  if (shown.failure && !content.hasLabels) return close();
  write(byId("closing-title"), `Close “${shown.name}”?`);
  write(byId("closing-text"), ON_CLOSING[shown.source]);
  byId("closing-yes").onclick = close;
  byId("closing").showModal();
};
