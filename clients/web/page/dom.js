// Small helpers for drawing. Text only ever goes into `textContent`, values and attributes, never into markup.
const COLOURS = 10; // As in page.css.

export const byId = (id) => document.getElementById(id);
export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);
export const labelOf = (person) => person.name ?? person.speaker;
export const filledIn = (form) => Object.fromEntries([...new FormData(form)].filter(([, value]) => value));

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Leaves the same text alone, since writing it again would end a selection, and make a screen reader repeat it.
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Shows a text, or hides its place if there is none.
export function say(id, text) {
  byId(id).hidden = !text;
  write(byId(id), text || "");
}

export function paint(node, person) {
  node.style.setProperty("--colour", person ? `var(--colour-${person.colour % COLOURS})` : "var(--muted)");
  return node;
}

export function clock(seconds) {
  const [hours, minutes, rest] = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  const two = (number) => String(number).padStart(2, "0");
  return hours ? `${hours}:${two(minutes)}:${two(rest)}` : `${minutes}:${two(rest)}`;
}
