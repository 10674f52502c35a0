// Streams the microphone or a tab's sound to the server, with all its channels.
import { address } from "./server.js";

// The browser's own processing changes voices from moment to moment, which makes them harder to tell apart.
const UNTOUCHED = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };

function devices() {
  if (!navigator.mediaDevices) throw new Error("browsers allow it only on localhost, or over HTTPS.");
  return navigator.mediaDevices;
}

export const microphone = () => devices().getUserMedia({ audio: UNTOUCHED });

// Browsers share a tab's sound only along with its picture, which is never read or sent.
export async function tab() {
  const video = { displaySurface: "browser", frameRate: 1 };
  const device = await devices().getDisplayMedia({ video, audio: UNTOUCHED, selfBrowserSurface: "exclude" });
  if (device.getAudioTracks().length) return device;
  release(device);
  throw new Error("no sound was shared. Choose a tab, and turn on its audio. Not every browser offers that.");
}

// Returns a function that stops the sending. `onStop` gets the reason, if it was a fault.
export async function startSending(device, fields, { whenDeviceEnds, onStop }) {
  const context = new AudioContext();
  const close = () => {
    release(device);
    context.close().catch(() => {}); // It may be closed already.
  };
  try {
    const [track] = device.getAudioTracks();
    const channels = track.getSettings().channelCount ?? 1;
    await context.audioWorklet.addModule("capture.js");
    const layout = { channelCount: channels, channelCountMode: "explicit", channelInterpretation: "discrete" };
    const capture = new AudioWorkletNode(context, "capture", { ...layout, processorOptions: { channels } });
    context.createMediaStreamSource(device).connect(capture).connect(context.destination);

    const query = { ...fields, rate: context.sampleRate, channels, keep: 1 };
    const link = new WebSocket(address("microphone", query).replace("http", "ws"));
    let problem = "The connection to the page's server was lost.";
    const stop = (reason = null) => {
      problem = reason;
      close();
      link.close();
    };
    const waiting = []; // So that the first words are not lost while the connection opens.
    capture.port.onmessage = ({ data }) => {
      waiting.push(data);
      if (link.readyState === WebSocket.OPEN) waiting.splice(0).forEach((samples) => link.send(samples));
    };
    track.onended = () => stop(whenDeviceEnds);
    link.onmessage = ({ data }) => data === "ready" || stop(data);
    link.onclose = () => {
      close();
      onStop(problem);
    };
    return stop;
  } catch (error) {
    close();
    throw error;
  }
}

function release(device) {
  device.getTracks().forEach((track) => track.stop());
}
