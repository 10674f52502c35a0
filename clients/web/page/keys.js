// The keyboard's shortcuts in a meeting. page.html lists them for the user.
import * as cursor from "./cursor.js";
import * as player from "./player.js";
import { editWord, isReviewing, offerForWord, reassignTo, undoOrRedo } from "./review.js";
import { zoomBy } from "./ruler.js";

const SKIP_SECONDS = 5;
const KEYS = {
  " ": player.toggle,
  Enter: () => cursor.playRow(),
  e: () => editWord(),
  s: () => offerForWord(),
  ArrowDown: () => cursor.step(1),
  ArrowUp: () => cursor.step(-1),
  ArrowRight: () => cursor.seek(player.time() + SKIP_SECONDS),
  ArrowLeft: () => cursor.seek(player.time() - SKIP_SECONDS),
  Home: () => cursor.step(-Infinity),
  End: () => cursor.step(Infinity),
  "+": () => zoomBy(3),
  "=": () => zoomBy(3),
  "-": () => zoomBy(1 / 3),
  0: () => zoomBy(0),
};

function actionFor({ key, target, ctrlKey, metaKey, altKey, shiftKey }) {
  if (altKey || target.closest("input:not(#position), select, dialog, [popover]")) return null;
  if (ctrlKey || metaKey) {
    const type = { z: shiftKey ? "redo" : "undo", y: "redo" }[key.toLowerCase()];
    return type && (() => undoOrRedo(type));
  }
  // A button keeps its own keys, except that in the list of turns Space always plays and pauses.
  if (target.closest("button, a") && (key === "Enter" || (key === " " && !target.closest("#turns")))) return null;
  return /^[1-9]$/.test(key) ? () => reassignTo(Number(key) - 1) : KEYS[key];
}

addEventListener("keydown", (event) => {
  const action = isReviewing() && actionFor(event);
  if (!action) return;
  event.preventDefault();
  action();
});
