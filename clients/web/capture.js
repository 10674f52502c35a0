// Runs on the audio thread, and hands samples over about a tenth of a second at a time.
const BATCH = 4096;

registerProcessor(
  "capture",
  class extends AudioWorkletProcessor {
    samples = [];

    process([[channel]]) {
      if (channel) this.samples.push(...channel);
      if (this.samples.length >= BATCH) this.port.postMessage(new Float32Array(this.samples.splice(0)));
      return true;
    }
  },
);
