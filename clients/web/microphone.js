import { address } from "./address.js";

// Streams the browser's microphone to the server. Returns a function that stops it.
export async function startMicrophone(stream, onStop) {
  // The browser's own processing changes voices from moment to moment, which makes them harder to tell apart.
  const audio = { channelCount: 1, echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  const device = await navigator.mediaDevices.getUserMedia({ audio });
  const context = new AudioContext();
  await context.audioWorklet.addModule("capture.js");
  const capture = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
  context.createMediaStreamSource(device).connect(capture).connect(context.destination);

  const link = new WebSocket(address("microphone", { stream, rate: context.sampleRate }).replace("http", "ws"));
  let problem = "The connection to the page's server was lost.";
  const stop = (reason = null) => {
    problem = reason;
    link.close();
  };
  capture.port.onmessage = ({ data }) => link.readyState === WebSocket.OPEN && link.send(data);
  device.getAudioTracks()[0].onended = () => stop("The microphone was unplugged.");
  link.onmessage = ({ data }) => data === "ready" || stop(data);
  link.onclose = () => {
    device.getTracks().forEach((track) => track.stop());
    context.close();
    onStop(problem);
  };
  return stop;
}
