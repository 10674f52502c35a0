// Tells the user what went wrong, and what has just been done.
import { byId, write } from "./dom.js";

const TOAST_SECONDS = 6;
let fading;

// Stays until it is dismissed, or until `complain(null)`.
export function complain(text) {
  byId("message").hidden = !text;
  write(byId("message-text"), text || "");
}

export function toast(text, undo) {
  byId("toast").hidden = !text;
  write(byId("toast-text"), text || "");
  Object.assign(byId("toast-undo"), { hidden: !undo, onclick: undo ?? null });
  clearTimeout(fading);
  fading = setTimeout(() => (byId("toast").hidden = true), 1000 * TOAST_SECONDS);
}

byId("dismiss").onclick = () => complain(null);
