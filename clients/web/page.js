// Asks the server what to show, a few times a second. It keeps nothing itself, so a reload loses nothing.
import { address } from "./address.js";
import { startMicrophone } from "./microphone.js";

const COLOURS = ["#1f77d4", "#f07f13", "#2ca05a", "#c653c6", "#c9a000", "#12a5b0", "#e0524d", "#7b68ee"];
const TICK_SECONDS = [1, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 14400];
const UNREACHABLE = "This page's server is not answering. Is `lcm-stream web` running?";
const NO_TOKEN = "This server needs its token: add ?token=TOKEN to the address.";

const byId = (id) => document.getElementById(id);
const rows = new Map();
let listed = "";
let stopMicrophone = null;

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function say(id, text) {
  byId(id).hidden = !text;
  byId(id).textContent = text ?? "";
}

function clock(seconds) {
  const [hours, minutes, rest] = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  const two = (number) => String(number).padStart(2, "0");
  return hours ? `${hours}:${two(minutes)}:${two(rest)}` : `${minutes}:${two(rest)}`;
}

function placed(node, stream, start, end) {
  const percent = (seconds) => `${(100 * seconds) / (stream.end - stream.start)}%`;
  node.style.left = percent(start - stream.start);
  if (end !== undefined) node.style.width = percent(end - start);
  return node;
}

async function sendName(stream, speaker, input, save) {
  const body = JSON.stringify({ stream, speaker, name: input.value.trim(), save });
  input.dataset.sending = "yes";
  input.blur();
  const response = await fetch(address("name"), { method: "POST", body }).catch(() => null);
  say("message", !response ? UNREACHABLE : response.ok ? save && "The voice is saved." : await response.text());
  setTimeout(() => delete input.dataset.sending, 500);
}

// Rows are kept from one drawing to the next, or typing a name would be interrupted.
function rowFor(stream, speaker) {
  const key = `${stream}/${speaker}`;
  if (!rows.has(key)) {
    const row = byId("person").content.firstElementChild.cloneNode(true);
    const input = Object.assign(row.querySelector("input"), { placeholder: speaker, ariaLabel: `Name of ${speaker}` });
    row.querySelector("form").onsubmit = (event) => event.preventDefault();
    input.onchange = () => sendName(stream, speaker, input, false);
    row.querySelector("button").onclick = () => sendName(stream, speaker, input, true);
    rows.set(key, byId("people").appendChild(row));
  }
  return rows.get(key);
}

function drawPerson(stream, person, total) {
  const row = rowFor(stream.name, person.speaker);
  const input = row.querySelector("input");
  if (document.activeElement !== input && !input.dataset.sending) input.value = person.name ?? "";
  row.style.setProperty("--colour", COLOURS[person.colour % COLOURS.length]);
  row.classList.toggle("speaking", person.speaking);
  row.querySelector("button").hidden = stream.ended || !person.name;
  row.querySelector(".talk").textContent = `${clock(person.seconds)} · ${Math.round((100 * person.seconds) / total)}%`;
  const turns = ["final", "provisional"].flatMap((className) =>
    person[className].map(([start, end]) => placed(element("i", { className }), stream, start, end)),
  );
  row.querySelector(".track").replaceChildren(...turns);
  return row;
}

function drawAxis(stream) {
  const step = TICK_SECONDS.find((seconds) => (stream.end - stream.start) / seconds <= 8) ?? 86400;
  const ticks = [];
  for (let time = Math.ceil(stream.start / step) * step; time < stream.end; time += step) {
    ticks.push(placed(element("span", { textContent: clock(time) }), stream, time));
  }
  byId("axis").replaceChildren(...ticks);
}

function drawStream(stream) {
  const speaking = stream.people.filter((person) => person.speaking).map((person) => person.name ?? person.speaker);
  const now = stream.ended ? "Ended" : `Speaking now: ${speaking.join(" and ") || "nobody"}`;
  if (byId("now").textContent !== now) byId("now").textContent = now;
  Object.assign(byId("level"), { value: stream.level, hidden: stream.ended });
  byId("clock").textContent = clock(stream.heard);
  byId("download").href = address("download", { stream: stream.name, format: byId("format").value });
  say("hint", stream.hint);
  drawAxis(stream);

  const total = stream.people.reduce((sum, person) => sum + person.seconds, 0) || 1;
  const drawn = stream.people.map((person) => drawPerson(stream, person, total));
  for (const [key, row] of rows) {
    if (!drawn.includes(row) && rows.delete(key)) row.remove();
  }
}

function drawListing({ streams, stream }) {
  const listing = JSON.stringify([streams, stream?.name]);
  if (listing === listed) return;
  listed = listing;
  const links = streams.map(({ name, ended }) =>
    element("a", {
      textContent: name,
      href: `#${new URLSearchParams({ stream: name })}`,
      className: ended ? "ended" : "",
      ariaCurrent: String(name === stream?.name),
    }),
  );
  byId("streams").replaceChildren(...links);
}

async function refresh() {
  const query = new URLSearchParams(location.hash.slice(1));
  query.set("span", byId("span").value);
  const response = await fetch(address("view", query)).catch(() => null);
  if (response?.status === 401) return say("message", NO_TOKEN);
  const view = await response?.json().catch(() => null);
  setTimeout(refresh, 250);
  if (!view) return say("message", UNREACHABLE);
  if (byId("message").textContent === UNREACHABLE) say("message", null);
  say("trouble", view.trouble);
  drawListing(view);
  byId("empty").hidden = Boolean(view.stream);
  byId("stream").hidden = !view.stream;
  if (view.stream) drawStream(view.stream);
}

function microphoneStopped(problem) {
  stopMicrophone = null;
  Object.assign(byId("microphone"), { textContent: "Use my microphone", disabled: false });
  say("message", problem);
}

byId("microphone").onclick = async () => {
  if (stopMicrophone) return stopMicrophone();
  const stream = `browser ${new Date().toTimeString().slice(0, 8)}`;
  byId("microphone").disabled = true;
  say("message", null);
  try {
    stopMicrophone = await startMicrophone(stream, microphoneStopped);
    Object.assign(byId("microphone"), { textContent: "Stop my microphone", disabled: false });
    location.hash = new URLSearchParams({ stream });
  } catch (error) {
    microphoneStopped(`The microphone could not be used: ${error.message}`);
  }
};

refresh();
