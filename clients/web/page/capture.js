// Runs on the audio thread, and hands over interleaved samples about a tenth of a second at a time.
const BATCH_FRAMES = 4096;
const QUANTUM = 128;

registerProcessor(
  "capture",
  class extends AudioWorkletProcessor {
    samples = [];

    constructor({ processorOptions }) {
      super();
      this.channels = processorOptions.channels;
    }

    // A source that has gone quiet may give no channels. Silence is sent then, so that times stay true.
    process([input]) {
      for (let frame = 0; frame < (input[0]?.length ?? QUANTUM); frame++) {
        for (let channel = 0; channel < this.channels; channel++) this.samples.push(input[channel]?.[frame] ?? 0);
      }
      if (this.samples.length >= BATCH_FRAMES * this.channels) {
        this.port.postMessage(new Float32Array(this.samples.splice(0)));
      }
      return true;
    }
  },
);
