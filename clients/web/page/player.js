// Plays a recording: all of it, or one turn.
import { byId, clock, write } from "./dom.js";
import { complain } from "./notices.js";
import { address } from "./server.js";

const audio = byId("audio");
let stopAt = null;
let silentTime = 0; // Where the user is, in a recording that has no audio.
let listener = () => {};

export const time = () => (audio.src ? audio.currentTime : silentTime);
export const isPlaying = () => !audio.paused;
export const isPlayingOn = () => isPlaying() && stopAt === null;

export function onTime(callback) {
  listener = callback;
}

export function load(route) {
  [stopAt, silentTime] = [null, 0];
  if (route) audio.src = address(route);
  else audio.removeAttribute("src");
  audio.load();
  tick();
}

// Goes to `start`, and with an `end` plays until then.
export function goTo(start, end = null) {
  [stopAt, silentTime] = [end, Math.max(start, 0)];
  if (audio.src) audio.currentTime = silentTime;
  if (end !== null) play();
  tick();
}

export const pause = () => audio.pause();

export function playFrom(start) {
  goTo(start);
  play();
}

export function toggle() {
  if (isPlaying()) audio.pause();
  else {
    stopAt = null;
    play();
  }
}

function play() {
  if (!audio.src) return;
  if (audio.error) {
    audio.load();
    audio.currentTime = silentTime;
  }
  // Playing is aborted whenever a pause or another recording comes first.
  audio.play().catch((error) => error.name === "AbortError" || complain(`The audio cannot be played: ${error.message}`));
}

function tick() {
  if (isPlaying() && stopAt !== null && audio.currentTime >= stopAt) audio.pause();
  byId("play").classList.toggle("playing", isPlaying());
  byId("play").ariaLabel = isPlaying() ? "Pause" : "Play";
  write(byId("time"), clock(time()));
  listener(time());
}

let frame;
function tickEachFrame() {
  cancelAnimationFrame(frame);
  tick();
  if (isPlaying()) frame = requestAnimationFrame(tickEachFrame);
}

audio.onplay = audio.onpause = tickEachFrame;
audio.ontimeupdate = tick; // A hidden tab gets no frames.
byId("play").onclick = toggle;
byId("speed").onchange = ({ target }) => (audio.playbackRate = audio.defaultPlaybackRate = Number(target.value));
