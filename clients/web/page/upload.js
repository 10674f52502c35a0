// Sends a file to the server as it is. The browser never decodes it, so its format and channels do not matter.
import { UNREACHABLE, address } from "./server.js";

// Resolves to the new recording, or to null if `signal` stopped it. `onShare` is told how much has been sent.
export function upload(file, settings, onShare, signal) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest(); // fetch tells nothing of an upload's progress.
    request.open("POST", address("recordings", { ...settings, name: file.name.slice(0, 255).toWellFormed() }));
    request.setRequestHeader("Content-Type", "application/octet-stream");
    request.upload.onprogress = ({ loaded, total }) => onShare(loaded / total);
    request.onload = () =>
      request.status === 200 ? resolve(JSON.parse(request.response)) : reject(new Error(request.response));
    request.onerror = () => reject(new Error(`it could not be read or sent. ${UNREACHABLE}`));
    request.onabort = () => resolve(null);
    signal.onabort = () => request.abort();
    request.send(file);
  });
}
