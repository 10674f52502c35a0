// Carries a recording's samples to the server. When the connection drops, it connects again and sends what was missed.
import { address } from "./server.js";

const SILENT_SECONDS = 10; // The server speaks every second.
const RETRY_SECONDS = 1;
const PATIENCE_SECONDS = 30; // As long as the server waits.
const LOST = "The connection to the page's server was lost. What was recorded until then is in the list of meetings.";

export class Connection {
  #held = []; // The samples that the server may not have, each batch with the number of its first frame.
  #frames = 0;
  #socket = null;
  #run = null;
  #isReady = false;
  #isEnding = false;
  #droppedAt = null;
  #watchdog = null;

  // `onDrop` is told whether the connection is down. `onEnd` gets the reason, if it was a fault.
  constructor(fields, { onDrop, onEnd }) {
    Object.assign(this, { fields, onDrop, onEnd });
    this.#connect();
  }

  send(samples) {
    this.#held.push({ first: this.#frames, samples });
    this.#frames += samples.length / this.fields.channels;
    if (this.#isReady) this.#socket.send(samples);
  }

  // Closes once the server has all the audio.
  end() {
    this.#isEnding = true;
  }

  #connect() {
    const query = { ...this.fields, ...(this.#run && { run: this.#run }) };
    this.#socket = new WebSocket(address("microphone", query).replace("http", "ws"));
    this.#socket.onmessage = ({ data }) => this.#take(JSON.parse(data));
    this.#socket.onclose = () => this.#retry();
    this.#watch(this.#run ? SILENT_SECONDS : PATIENCE_SECONDS);
  }

  #take({ run, frames, problem }) {
    if (problem) return this.#finish(this.#droppedAt === null ? problem : LOST);
    this.#watch(SILENT_SECONDS);
    this.#held = this.#held.filter(({ first }) => first >= frames); // The server takes a batch whole or not at all.
    if (run) {
      [this.#run, this.#isReady, this.#droppedAt] = [run, true, null];
      this.#held.forEach(({ samples }) => this.#socket.send(samples));
      this.onDrop(false);
    }
    if (this.#isEnding && this.#isReady && !this.#held.length) this.#finish(null);
  }

  #watch(seconds) {
    clearTimeout(this.#watchdog);
    this.#watchdog = setTimeout(() => this.#retry(), 1000 * seconds);
  }

  // The old socket is left open, since closing it would end the stream if it got through. The server cuts it off.
  #retry() {
    this.#forgetSocket();
    this.#droppedAt ??= performance.now();
    if (!this.#run || performance.now() - this.#droppedAt > 1000 * PATIENCE_SECONDS) return this.#finish(LOST);
    this.onDrop(true);
    setTimeout(() => this.#connect(), 1000 * RETRY_SECONDS);
  }

  #finish(problem) {
    this.#forgetSocket();
    this.#socket.close();
    this.onDrop(false);
    this.onEnd(problem);
  }

  #forgetSocket() {
    clearTimeout(this.#watchdog);
    this.#isReady = false;
    this.#socket.onmessage = this.#socket.onclose = null;
  }
}
