// Sends files to the server as they are. The browser never decodes them, so their format and channels do not matter.
import { UNREACHABLE, address } from "./server.js";

// `files` are a recording, and any labels and transcript that it has. `onShare` is told how much has been sent.
// Resolves to the meeting, or to null if `signal` stopped it.
export function upload(files, settings, onShare, signal) {
  const form = new FormData();
  files.forEach((file) => form.append("file", file));
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest(); // fetch tells nothing of an upload's progress.
    request.open("POST", address("meetings", { ...settings, date: new Date(files[0].lastModified).toISOString() }));
    request.upload.onprogress = ({ loaded, total }) => onShare(loaded / total);
    request.onload = () =>
      request.status === 200 ? resolve(JSON.parse(request.response)) : reject(new Error(request.response));
    request.onerror = () => reject(new Error(`it could not be read or sent. ${UNREACHABLE}`));
    request.onabort = () => resolve(null);
    signal.onabort = () => request.abort();
    request.send(form);
  });
}
