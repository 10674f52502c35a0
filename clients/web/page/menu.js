// The one menu. Unlike a <select>, it changes nothing while the arrow keys move through it.
import { byId, element, paint } from "./dom.js";

const MARGIN = 8;
const menu = byId("menu");
let opener = null;

export const isMenuOpen = () => menu.matches(":popover-open");

// An entry is a heading, or else has a `text`, an action to `run`, and perhaps a `person` and a `key`.
export function openMenu(button, entries) {
  opener = button;
  menu.replaceChildren(...entries.map((entry) => (entry.run ? item(entry) : element("p", {}, entry))));
  menu.showPopover();
  const [near, own] = [button, menu].map((node) => node.getBoundingClientRect());
  const fitsBelow = near.bottom + own.height + MARGIN < innerHeight;
  menu.style.top = `${Math.max(MARGIN, fitsBelow ? near.bottom + 4 : near.top - own.height - 4)}px`;
  menu.style.left = `${Math.max(MARGIN, Math.min(near.left, innerWidth - own.width - MARGIN))}px`;
  menu.querySelector("button")?.focus();
}

export function closeMenu() {
  if (!isMenuOpen()) return;
  menu.hidePopover();
  opener.focus({ preventScroll: true });
}

function item({ text, run, person, key = "" }) {
  const button = element("button", { role: "menuitem" }, element("bdi", {}, text), element("small", {}, key));
  if (person) button.prepend(paint(element("i", { className: "dot" }), person));
  button.onclick = () => {
    closeMenu();
    run();
  };
  return button;
}

menu.onkeydown = (event) => {
  const items = [...menu.querySelectorAll("button")];
  const at = items.indexOf(document.activeElement);
  const next = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: -1 }[event.key];
  const shortcut = items.find((button) => button.lastChild.textContent === event.key);
  event.stopPropagation();
  if (next !== undefined) items.at(next % items.length).focus();
  else if (shortcut) shortcut.click();
  else if (event.key === "Escape" || event.key === "Tab") closeMenu();
  else return;
  event.preventDefault();
};
