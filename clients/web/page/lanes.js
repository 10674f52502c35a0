// A lane for each person: the name, the talk time, and the turns along a track.
import { byId, clock, element, fromTemplate, labelOf, paint, write } from "./dom.js";
import { placed } from "./ruler.js";

const lanes = new Map();

// Draws the people of the stream or meeting `key`. `blocksOf(person)` gives a `start`, `end` and `className` for
// each turn. `rename(person, name)` returns a promise, and `openMenu(person, button)` shows what else can be done.
export function drawLanes(key, people, { blocksOf, rename, openMenu }) {
  const total = people.reduce((sum, person) => sum + person.seconds, 0) || 1;
  const drawn = people.map((person) => {
    const lane = laneFor(`${key}/${person.speaker}`, person.speaker);
    const { row, input, track } = lane;
    Object.assign(lane, { person, rename });
    if (document.activeElement !== input && !lane.isSending) input.value = person.name ?? "";
    paint(row, person).classList.toggle("speaking", Boolean(person.speaking));
    write(row.querySelector(".talk"), `${clock(person.seconds)} · ${Math.round((100 * person.seconds) / total)}%`);
    const more = Object.assign(row.querySelector("button"), { onclick: () => openMenu(person, more) });
    more.ariaLabel = more.title = `More for ${labelOf(person)}`;
    paint(track, person).replaceChildren(...blocksOf(person).map(block));
    return lane;
  });
  for (const [name, lane] of lanes) {
    if (!drawn.includes(lane) && lanes.delete(name)) [lane.row, lane.track].forEach((node) => node.remove());
  }
  drawn.forEach(({ row, track }, place) => {
    if (byId("people").children[place] === row) return;
    byId("people").insertBefore(row, byId("people").children[place] ?? null);
    byId("tracks").insertBefore(track, byId("tracks").children[place] ?? null);
  });
}

// Marks the turns that a row of the transcript stands for.
export function markBlocks(row) {
  for (const node of byId("tracks").querySelectorAll("i")) {
    const { speaker, start, end } = node.turn;
    node.classList.toggle("current", Boolean(row) && speaker === row.speaker && start < row.end && row.start < end);
  }
}

function block(turn) {
  const { start, end, className } = turn;
  return placed(element("i", { className, title: `${clock(start)} to ${clock(end)}`, turn }), start, end);
}

// Lanes are kept from one drawing to the next, or typing a name would be interrupted.
function laneFor(key, speaker) {
  if (lanes.has(key)) return lanes.get(key);
  const row = fromTemplate("person");
  const input = Object.assign(row.querySelector("input"), { placeholder: speaker, ariaLabel: `Name of ${speaker}` });
  const lane = { row, input, track: element("div", { className: "track" }) };
  input.onkeydown = ({ key, isComposing }) => {
    if (key === "Escape" && !isComposing) input.value = lane.person.name ?? "";
    if (["Escape", "Enter"].includes(key) && !isComposing) input.blur();
  };
  input.onchange = async () => {
    lane.isSending = true;
    await lane.rename(lane.person, input.value.trim());
    lane.isSending = false;
    if (document.activeElement !== input) input.value = lane.person.name ?? "";
  };
  return lanes.set(key, lane).get(key);
}

// A name that is typed and not yet entered is sent before the page is left.
addEventListener("beforeunload", () => document.activeElement?.blur());
