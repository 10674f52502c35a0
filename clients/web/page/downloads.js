// The menu of what can be downloaded.
import { byId, element } from "./dom.js";
import { openMenu } from "./menu.js";
import { complain } from "./notices.js";
import { address } from "./server.js";

const DOCUMENTS = { docx: "Word", txt: "Text", md: "Markdown" };
const TIMED = { srt: "SRT subtitles", vtt: "WebVTT subtitles", json: "JSON" };
const LABELS = {
  rttm: "RTTM",
  csv: "CSV",
  json: "JSON",
  vtt: "WebVTT",
  srt: "SRT",
  audacity: "Audacity labels",
  textgrid: "Praat TextGrid",
  png: "Picture",
};
const NO_DOCX = "For Word documents, run: pip install 'lcm-stream[docx]', and start lcm-stream web again.";

// Each of `labels`, `transcript` and `audio` is a route, if there is such a thing.
export function offerDownloads({ labels, transcript, audio, abilities, fields = {} }) {
  const entry = (text, route, format, more = {}) => ({
    text,
    run() {
      if (format === "docx" && !abilities.docx) complain(NO_DOCX);
      else element("a", { href: address(route, { ...fields, format, ...more }), download: "" }).click();
    },
  });
  const transcripts = [
    ...Object.entries(DOCUMENTS).flatMap(([format, text]) => [
      entry(text, transcript, format),
      entry(`${text}, with times`, transcript, format, { times: 1 }),
    ]),
    ...Object.entries(TIMED).map(([format, text]) => entry(text, transcript, format)),
  ];
  byId("download").onclick = () =>
    openMenu(byId("download"), [
      ...(transcript ? ["Who said what", ...transcripts] : []),
      "Who spoke when",
      ...abilities.formats.map((format) => entry(LABELS[format] ?? format, labels, format)),
      ...(audio ? ["The audio", entry("WAV", audio, "wav")] : []),
    ]);
}
