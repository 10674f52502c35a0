// Asks the server what to show, a few times a second. The server keeps all work, so a reload loses none.
import { choiceOf, choose, chosen, drawChoices } from "./choice.js";
import { byId, say } from "./dom.js";
import "./keys.js";
import { showStream } from "./live.js";
import { complain } from "./notices.js";
import { leaveRecording, showRecording } from "./review.js";
import { ask } from "./server.js";
import { setUploadLimit } from "./sources.js";

const PAUSE_SECONDS = 0.25;
const NO_TOKEN = "This server needs its token: add ?token=TOKEN to the address.";
const GONE = "That recording is no longer open. If it was a file, open it again, and its corrections come back.";

async function refresh() {
  const [choice, hash] = [chosen(), location.hash];
  const view = await ask("view", { fields: { ...choice, span: byId("span").value } });
  if (location.hash !== hash) return;
  say("trouble", !view.recording && view.trouble);
  setUploadLimit(view.abilities.uploadBytes);
  if (choice.recording && !view.recording) {
    complain(GONE);
    return choose({}, { silently: true });
  }
  const isLive = Boolean(view.stream && !view.stream.ended && !view.recording);
  // With nothing chosen, the page follows the newest stream while that runs, or if there are no recordings.
  if (!hash && !isLive && view.recordings.length) return choose(choiceOf(view.recordings.at(-1)), { silently: true });
  if (view.recording) await showRecording(view.recording, view.abilities);
  else leaveRecording();
  if (isLive) showStream(view.stream, view.abilities);
  drawChoices(view);
  byId("work").hidden = !(view.recording || isLive);
  byId("welcome").hidden = !byId("work").hidden;
}

for (;;) {
  try {
    await refresh();
  } catch (error) {
    if (error.status !== 404) say("trouble", error.status === 401 ? NO_TOKEN : error.message);
    if (error.status === 401) break;
  }
  await new Promise((resolve) => setTimeout(resolve, 1000 * PAUSE_SECONDS));
}
