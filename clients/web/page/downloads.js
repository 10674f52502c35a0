// The menu of what can be downloaded.
import { byId, element } from "./dom.js";
import { openMenu } from "./menu.js";
import { address } from "./server.js";

const TRANSCRIPTS = { txt: "Text", md: "Markdown", srt: "SRT subtitles", vtt: "WebVTT subtitles", json: "JSON" };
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

// Each of `labels`, `transcript` and `audio` is a route, if there is such a thing. `formats` are those of the labels.
export function offerDownloads({ labels, transcript, audio, formats, fields = {} }) {
  const entry = (text, route, format) => ({
    text,
    run: () => element("a", { href: address(route, { ...fields, format }), download: "" }).click(),
  });
  const transcripts = Object.entries(TRANSCRIPTS).map(([format, text]) => entry(text, transcript, format));
  byId("download").onclick = () =>
    openMenu(byId("download"), [
      ...(transcript ? ["Who said what", ...transcripts] : []),
      "Who spoke when",
      ...formats.map((format) => entry(LABELS[format] ?? format, labels, format)),
      ...(audio ? ["The audio", entry("WAV", audio, "wav")] : []),
    ]);
}
