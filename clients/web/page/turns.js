// The list of turns, with their words if there are any.
import { byId, clock, fromTemplate, labelOf, paint, write } from "./dom.js";

const list = byId("turns");
let current = null;

// Rows are reused and left alone where nothing has changed: an hour has over a thousand, and one may have the focus.
export function drawTurns(turns, people) {
  const bySpeaker = new Map(people.map((person) => [person.speaker, person]));
  const rows = [...list.children];
  turns.forEach((turn, index) => {
    const row = rows[index] ?? list.appendChild(fromTemplate("turn"));
    const person = bySpeaker.get(turn.speaker);
    const label = person ? labelOf(person) : "Unknown speaker";
    const state = JSON.stringify([turn, label, person?.colour]);
    if (row.state === state) return;
    row.state = state;
    paint(row, person).dataset.index = index;
    write(row.querySelector(".when"), clock(turn.start));
    write(row.querySelector(".who bdi"), label);
    row.querySelector(".who").disabled = turn.number === undefined;
    write(row.querySelector(".said"), turn.text);
    write(row.querySelector(".length"), turn.text ? "" : `${(turn.end - turn.start).toFixed(1)} s`);
  });
  rows.slice(turns.length).forEach((row) => row.remove());
}

// Marks a turn, and scrolls to it. Only its buttons can be reached by Tab; the arrow keys reach the others.
export function markTurn(index) {
  const hadFocus = current?.contains(document.activeElement) && document.activeElement.className;
  setCurrent(false);
  current = list.children[index] ?? null;
  setCurrent(true);
  if (hadFocus) current?.getElementsByClassName(hadFocus)[0]?.focus({ preventScroll: true });
  if (current) reveal(current);
}

// Draws, and stays at the end unless the user has scrolled away from it.
export function followingTheEnd(draw) {
  const isAtEnd = list.scrollHeight - list.scrollTop - list.clientHeight < 40;
  draw();
  if (isAtEnd) list.scrollTop = list.scrollHeight;
}

function setCurrent(isCurrent) {
  if (!current) return;
  current.ariaCurrent = isCurrent ? "true" : null;
  current.querySelectorAll("button").forEach((button) => (button.tabIndex = isCurrent ? 0 : -1));
}

function reveal(row) {
  const top = row.offsetTop - list.scrollTop;
  if (top < 0 || top + row.offsetHeight > list.clientHeight) list.scrollTop = row.offsetTop - list.clientHeight / 4;
}
