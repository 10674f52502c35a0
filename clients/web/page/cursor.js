// Where the user is in a meeting: the current row, the word that is being played, and the playhead.
import { byId, clock } from "./dom.js";
import { markBlocks } from "./lanes.js";
import { isMenuOpen } from "./menu.js";
import * as player from "./player.js";
import { movePlayhead, timeAt } from "./ruler.js";
import { isTyping, markRow, markWord } from "./turns.js";

const EARLY = 0.0005; // Seconds. A player may land a little before the time that it was sent to.

let rows = [];
let index = -1;
let lastTime = 0;

export const currentIndex = () => index;
export const currentRow = () => rows[index];
export const currentWord = () => currentRow()?.words?.findLastIndex(([start]) => start <= player.time() + EARLY) ?? -1;

// Takes the rows that have just been drawn. The user stays at the same place, unless they are another meeting's.
export function setRows(drawn, isAnother) {
  const before = isAnother ? undefined : currentRow();
  const isPlaying = before && before.start <= player.time() + EARLY && player.time() < before.end;
  rows = drawn;
  const same = rows.findIndex((row) => row.start === before?.start && row.end === before?.end);
  const found = same === -1 ? rowAt(isPlaying ? player.time() : (before?.start ?? 0)) : same;
  if (found !== index || isAnother) select(found);
  else markBlocks(currentRow());
  markWord(index, currentWord(), false);
}

export function select(chosen) {
  index = chosen;
  markRow(index);
  markBlocks(currentRow());
}

export function playRow(chosen = index) {
  if (!rows[chosen]) return;
  select(chosen);
  player.goTo(rows[index].start, rows[index].end);
}

export function goToWord(chosen, place) {
  select(chosen);
  player.pause();
  player.goTo(rows[index].words[place][0]);
}

export function step(by) {
  playRow(Math.min(Math.max(index + by, 0), rows.length - 1));
}

export function seek(time) {
  select(rowAt(time));
  player.goTo(time);
}

// The row that began last among those that go on at this time; in a pause, the one before.
function rowAt(time, speaker) {
  const hasBegun = (row) => row.start <= time + EARLY;
  const during = rows.findLastIndex((row) => hasBegun(row) && time < row.end && (!speaker || row.speaker === speaker));
  return Math.max(during === -1 ? rows.findLastIndex(hasBegun) : during, 0);
}

player.onTime((time) => {
  const hasMoved = time !== lastTime;
  const isFree = !isMenuOpen() && !isTyping();
  movePlayhead(time, hasMoved);
  lastTime = time;
  Object.assign(byId("position"), { value: time, ariaValueText: clock(time) });
  if (player.isPlayingOn() && isFree && rowAt(time) !== index) select(rowAt(time));
  markWord(index, currentWord(), hasMoved && isFree);
});

byId("position").oninput = ({ target }) => seek(target.valueAsNumber);
byId("strip").onclick = ({ target: { turn }, clientX }) => {
  if (turn && rows.length) {
    select(rowAt((turn.start + turn.end) / 2, turn.speaker));
    player.goTo(turn.start, turn.end);
  } else if (rows.length) seek(timeAt(clientX));
};
