// Where the user is in a finished recording: the current turn, and the playhead.
import { byId, clock } from "./dom.js";
import { markBlock } from "./lanes.js";
import { isMenuOpen } from "./menu.js";
import * as player from "./player.js";
import { movePlayhead, timeAt } from "./ruler.js";
import { markTurn } from "./turns.js";

let turns = [];
let index = -1;
let lastTime = 0;

export const currentTurn = () => turns[index];

// Takes the turns that have just been drawn. The current one stays so, unless they are another recording's.
export function setTurns(drawn, isAnother) {
  const before = isAnother ? undefined : currentTurn();
  const found = drawn.findIndex((turn) => turn.number === before?.number && turn.start === before?.start);
  turns = drawn;
  if (found === -1 || found !== index) select(Math.max(found, 0));
  else markBlock(index);
}

export function select(chosen) {
  index = chosen;
  markTurn(index);
  markBlock(index);
}

export function playTurn(chosen = index) {
  if (!turns[chosen]) return;
  select(chosen);
  player.goTo(turns[index].start, turns[index].end);
}

export function step(by) {
  playTurn(Math.min(Math.max(index + by, 0), turns.length - 1));
}

export function seek(time) {
  player.goTo(time);
  selectAt(time);
}

// The turn that began last among those that go on at this time; in a pause, the one before.
function selectAt(time) {
  const during = turns.findLastIndex((turn) => turn.start <= time && time < turn.end);
  const found = during === -1 ? turns.findLastIndex((turn) => turn.start <= time) : during;
  if (Math.max(found, 0) !== index) select(Math.max(found, 0));
}

player.onTime((time) => {
  movePlayhead(time, time !== lastTime);
  lastTime = time;
  Object.assign(byId("position"), { value: time, ariaValueText: clock(time) });
  if (player.isPlayingOn() && !isMenuOpen()) selectAt(time);
});

byId("position").oninput = ({ target }) => seek(target.valueAsNumber);
byId("strip").onclick = ({ target, clientX }) => {
  if (target.dataset.index) playTurn(Number(target.dataset.index));
  else if (turns.length) seek(timeAt(clientX));
};
