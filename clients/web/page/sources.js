// The ways in: a file that is chosen or dropped, the microphone, and a tab.
import { choose } from "./choice.js";
import { byId, filledIn, say, write } from "./dom.js";
import { microphone, startSending, tab } from "./microphone.js";
import { complain } from "./notices.js";
import { upload } from "./upload.js";

const SOURCES = {
  microphone: { open: microphone, name: "Microphone", whenDeviceEnds: "The microphone was unplugged." },
  tab: { open: tab, name: "Tab", whenDeviceEnds: null },
};

const RESULTS = /\.(rttm|jsonl?|[ct]sv|srt|vtt)$/i;
const RECONNECTING = "The connection has dropped. Recording goes on while the page connects again.";

let mostBytes = Infinity;
let uploads = Promise.resolve();
let stopSending = null;

export function setUploadLimit(bytes) {
  mostBytes = bytes;
}

const settings = () => filledIn(byId("options"));
const stem = ({ name }) => name.replace(/\.[^.]*$/, "");

// Labels and transcripts go with the only recording among the files, or else with the one of their name.
function openFiles(files) {
  const recordings = files.filter(({ name }) => !RESULTS.test(name));
  const owner = (file) => recordings.find((each) => recordings.length === 1 || stem(each) === stem(file));
  const results = files.filter((file) => !recordings.includes(file));
  const stray = results.find((file) => !owner(file));
  complain(stray && `${stray.name} holds no audio: open it together with its recording.`);
  for (const file of recordings) {
    const refuse = (error) => complain(`${file.name} cannot be opened: ${error.message}`);
    uploads = uploads.then(() => openFile(file, results.filter((each) => owner(each) === file))).catch(refuse);
  }
}

async function openFile(file, results) {
  if (file.size > mostBytes) {
    const gibibytes = (bytes) => `${Math.ceil(bytes / 2 ** 30 / 0.1) / 10} GiB`;
    const way = "Give it to the command instead: lcm-stream web FILE";
    throw new Error(`it has ${gibibytes(file.size)}, and an upload can have ${gibibytes(mostBytes)}. ${way}`);
  }
  const readable = file.slice(0, 1).arrayBuffer();
  await readable.catch(() => Promise.reject(new Error("it cannot be read. Is it a folder?")));
  const stopping = new AbortController();
  const showShare = (share) => (byId("upload-share").value = share);
  write(byId("upload-name"), `Sending ${file.name}`);
  showShare(0);
  byId("upload-cancel").onclick = () => stopping.abort();
  byId("upload").hidden = false;
  try {
    const meeting = await upload([file, ...results], settings(), showShare, stopping.signal);
    if (meeting) choose({ meeting: meeting.id });
  } finally {
    byId("upload").hidden = true;
  }
}

async function record({ open, name, whenDeviceEnds }) {
  const onStop = (problem) => {
    showRecording("no");
    complain(problem);
  };
  complain(null);
  showRecording("starting");
  try {
    const device = await open();
    // clients/display/state.py knows the source by this name.
    const stream = `${name} ${new Date().toTimeString().slice(0, 8)}`;
    const onDrop = (isDown) => say("reconnecting", isDown && RECONNECTING);
    stopSending = await startSending(device, { ...settings(), stream }, { whenDeviceEnds, onDrop, onStop });
    showRecording("yes");
    choose({ stream });
  } catch (error) {
    onStop(`The ${name.toLowerCase()} could not be used: ${error.message}`);
  }
}

function showRecording(state) {
  if (state !== "yes") stopSending = null;
  Object.assign(byId("stop"), { hidden: state !== "yes", disabled: false });
  for (const button of document.querySelectorAll("[data-source=microphone], [data-source=tab]")) {
    Object.assign(button, { disabled: state === "starting", hidden: state === "yes" });
  }
}

for (const button of document.querySelectorAll("[data-source]")) {
  const source = SOURCES[button.dataset.source];
  button.onclick = () => (source ? record(source) : byId("file").click());
}
byId("stop").onclick = ({ target }) => {
  target.disabled = true;
  stopSending?.();
};
byId("options").onsubmit = (event) => {
  event.preventDefault();
  byId("options").hidePopover();
};
byId("options").oninput = () => {
  document.querySelector("[popovertarget=options]").classList.toggle("changed", Object.keys(settings()).length > 0);
};
byId("file").onchange = ({ target }) => {
  openFiles([...target.files]);
  target.value = "";
};

addEventListener("dragover", (event) => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  byId("dropping").hidden = false;
});
byId("dropping").ondragleave = byId("dropping").onpointermove = () => (byId("dropping").hidden = true);
addEventListener("drop", (event) => {
  byId("dropping").hidden = true;
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  openFiles([...event.dataTransfer.files]);
});
addEventListener("beforeunload", (event) => {
  if (stopSending || !byId("upload").hidden) event.preventDefault();
});
