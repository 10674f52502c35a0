// The questions that are asked before a whole meeting is changed. A meeting here has an `id`, a `title` and a `date`.
import { byId, filledIn, write } from "./dom.js";
import { complain } from "./notices.js";
import { ask, meetingRoute } from "./server.js";

export function askToRename({ id, title, date }, onDone = () => {}) {
  const fields = byId("renaming").querySelector("form").elements;
  const local = new Date(new Date(date) - 60_000 * new Date(date).getTimezoneOffset());
  [fields.title.value, fields.date.value] = [title, local.toISOString().slice(0, 16)];
  const before = fields.date.value;
  show("renaming", onDone, () => {
    const moved = fields.date.value === before ? {} : { date: new Date(fields.date.value).toISOString() };
    return ask(`${meetingRoute(id)}/details`, { json: { title: fields.title.value, ...moved } });
  });
  fields.title.select();
}

export function askToDelete({ id, title }, onDone) {
  write(byId("deleting-title"), `Delete “${title}”?`);
  show("deleting", onDone, () => ask(meetingRoute(id), { method: "DELETE" }));
}

export function askToLabelAgain({ id }) {
  show("labelling", () => {}, (form) => {
    const { speakers, ...others } = filledIn(form);
    return ask(`${meetingRoute(id)}/labels`, { json: { ...others, ...(speakers && { speakers: Number(speakers) }) } });
  });
}

export function closeDialogs() {
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
}

function show(name, onDone, send) {
  const form = byId(name).querySelector("form");
  form.onsubmit = () => {
    complain(null);
    send(form).then(onDone, (error) => complain(error.message));
  };
  form.querySelector(".cancel").onclick = closeDialogs;
  byId(name).showModal();
}
