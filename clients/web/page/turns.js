// The transcript: a row for each paragraph, or for a turn that has no words. A word is [start, end, text, channel].
import { byId, clock, element, fromTemplate, labelOf, paint, write } from "./dom.js";

const list = byId("turns");
let current = null;
let currentWord = null;

export const wordNode = (index, place) => list.children[index]?.querySelector(`[data-word="${place}"]`);

// Rows are reused and left alone where nothing has changed: an hour has hundreds, and one may have the focus.
export function drawRows(rows, people) {
  const bySpeaker = new Map(people.map((person) => [person.speaker, person]));
  const nodes = [...list.children];
  rows.forEach((row, index) => {
    const node = nodes[index] ?? list.appendChild(fromTemplate("turn"));
    const person = bySpeaker.get(row.speaker);
    const label = person ? labelOf(person) : "Unknown speaker";
    const state = JSON.stringify([row, label, person?.colour]);
    if (node.state === state) return;
    node.state = state;
    paint(node, person).dataset.index = index;
    write(node.querySelector(".when"), clock(row.start));
    write(node.querySelector(".who bdi"), label);
    node.querySelector(".said").replaceChildren(...(row.words ?? []).flatMap(spaceAndWord));
    write(node.querySelector(".length"), row.words ? "" : `${(row.end - row.start).toFixed(1)} s`);
  });
  nodes.slice(rows.length).forEach((node) => node.remove());
}

function spaceAndWord([, , text], place) {
  const node = element("span", {}, text.trimStart());
  node.dataset.word = place;
  return place && /^\s/.test(text) ? [" ", node] : [node];
}

// Marks a row, and scrolls to it. Only its buttons can be reached by Tab; the arrow keys reach the others.
export function markRow(index) {
  const hadFocus = current?.contains(document.activeElement) && document.activeElement.className;
  setCurrent(false);
  current = list.children[index] ?? null;
  setCurrent(true);
  if (hadFocus) current?.getElementsByClassName(hadFocus)[0]?.focus({ preventScroll: true });
  if (current && !isPartlyInView(current)) reveal(current);
}

export function markWord(index, place, follow) {
  const node = wordNode(index, place);
  if (node === currentWord) return;
  currentWord?.classList.remove("playing");
  currentWord = node;
  node?.classList.add("playing");
  if (node && follow) reveal(node);
}

export const isTyping = () => Boolean(list.querySelector("input"));

// Puts a field in a word's place. Enter or a click elsewhere gives its text to `onChange`, and Escape does not.
export function typeOver(index, place, onChange) {
  const node = wordNode(index, place);
  const before = node.textContent;
  const field = element("input", { value: before, maxLength: 1000, dir: "auto", ariaLabel: "The word" });
  field.oninput = () => (field.size = field.value.length + 2);
  field.onkeydown = ({ key, isComposing }) => {
    if (key === "Escape" && !isComposing) field.value = before;
    if (["Escape", "Enter"].includes(key) && !isComposing) field.blur();
  };
  field.onblur = () => {
    field.onblur = null;
    queueMicrotask(() => node.replaceChildren(before));
    if (field.value.trim() !== before) onChange(field.value);
  };
  field.oninput();
  node.replaceChildren(field);
  field.focus();
  field.select();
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

function isPartlyInView(node) {
  const top = node.offsetTop - list.scrollTop;
  return top + node.offsetHeight > 20 && top < list.clientHeight - 20;
}

function reveal(node) {
  const top = node.offsetTop - list.scrollTop;
  if (top < 0 || top + node.offsetHeight > list.clientHeight) list.scrollTop = node.offsetTop - list.clientHeight / 4;
}
