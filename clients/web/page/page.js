// Asks the server what to show, a few times a second. The server keeps all work, so a reload loses none.
import { choose, chosen, drawChoices } from "./choice.js";
import { byId, say } from "./dom.js";
import "./keys.js";
import { showStream } from "./live.js";
import { showMeetings } from "./meetings.js";
import { complain } from "./notices.js";
import { leaveMeeting, showMeeting } from "./review.js";
import { ask } from "./server.js";
import { setUploadLimit } from "./sources.js";

const PAUSE_SECONDS = 0.25;
const NO_TOKEN = "This server needs its token: add ?token=TOKEN to the address.";

let followed = null; // The run that is shown because nothing is chosen.

async function refresh() {
  const [choice, hash] = [chosen(), location.hash];
  const view = await ask("view", { fields: { ...choice, span: byId("span").value } });
  if (location.hash !== hash) return;
  say("trouble", !view.meeting && view.trouble);
  setUploadLimit(view.abilities.uploadBytes);
  if (choice.meeting && !view.meeting) {
    complain("That meeting is no longer there.");
    return choose({ list: "" }, { silently: true });
  }
  // With nothing chosen, the page follows the newest stream while that runs, and stays with it when it ends.
  const isFollowed = !hash && view.stream && (!(view.stream.ended || view.stream.meeting) || view.stream.run === followed);
  const stream = choice.stream || isFollowed ? view.stream : null;
  followed = isFollowed ? stream.run : null;
  if (stream?.meeting) return choose({ meeting: stream.meeting }, { silently: true });
  if (view.meeting) await showMeeting(view.meeting, view.abilities);
  else leaveMeeting();
  if (stream) showStream(stream, view.abilities);
  drawChoices(view.streams, stream, !(view.meeting || stream));
  byId("work").hidden = !(view.meeting || stream);
  showMeetings(byId("work").hidden);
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
