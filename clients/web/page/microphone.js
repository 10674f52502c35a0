// Streams the microphone or a tab's sound to the server, with all its channels.
import { Connection } from "./connection.js";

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
export async function startSending(device, fields, { whenDeviceEnds, onDrop, onStop }) {
  const context = new AudioContext();
  const close = () => {
    release(device);
    context.close().catch(() => {}); // It may be closed already.
  };
  try {
    const [track] = device.getAudioTracks();
    const { channelCount } = track.getSettings();
    const channels = channelCount ?? 1;
    await context.audioWorklet.addModule("capture.js");
    // Where the browser does not say how many channels there are, it is asked to mix them down.
    const channelInterpretation = channelCount ? "discrete" : "speakers";
    const layout = { channelCount: channels, channelCountMode: "explicit", channelInterpretation };
    const capture = new AudioWorkletNode(context, "capture", { ...layout, processorOptions: { channels } });
    context.createMediaStreamSource(device).connect(capture).connect(context.destination);

    let reason = null;
    const onEnd = (problem) => {
      close();
      onStop(problem ?? reason);
    };
    const connection = new Connection({ ...fields, rate: context.sampleRate, channels }, { onDrop, onEnd });
    const stop = (why = null) => {
      reason = why;
      capture.port.onmessage = null;
      close();
      connection.end();
    };
    capture.port.onmessage = ({ data }) => connection.send(data);
    track.onended = () => stop(whenDeviceEnds);
    return stop;
  } catch (error) {
    close();
    throw error;
  }
}

function release(device) {
  device.getTracks().forEach((track) => track.stop());
}
