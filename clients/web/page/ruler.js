// Where times lie on the timeline: its span, zoom, scrolling and axis.
import { byId, clock, element } from "./dom.js";

const TICK_SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400];
const TICK_PIXELS = 70;
const FEWEST_SECONDS_SHOWN = 5;
const MOST_ZOOM = 4096; // Browsers lay out nothing wider than some millions of pixels.

const scroller = byId("scroller");
let span = { start: 0, end: 1 };
let zoom = 1;
let playhead = 0;

const seconds = () => span.end - span.start;
const share = (time) => (time - span.start) / seconds();
const pixels = () => scroller.clientWidth * zoom;

export function placed(node, start, end) {
  node.style.left = `${100 * share(start)}%`;
  if (end !== undefined) node.style.width = `${100 * (share(end) - share(start))}%`;
  return node;
}

export function timeAt(clientX) {
  return span.start + (seconds() * (clientX - byId("strip").getBoundingClientRect().left)) / pixels();
}

// Shows all of a span, unless that is the one shown already.
export function setSpan(start, end) {
  if (start === span.start && end === span.end) return;
  span = { start, end };
  zoomBy(0);
}

export function movePlayhead(time, follow) {
  placed(byId("playhead"), (playhead = Math.min(time, span.end)));
  if (follow && !isInView(playhead)) scroller.scrollLeft = share(playhead) * pixels() - scroller.clientWidth / 5;
}

// Keeps `time` where it is on the screen. A factor of 0 shows everything.
export function zoomBy(factor, time = isInView(playhead) ? playhead : timeInView(0.5)) {
  const offset = share(time) * pixels() - scroller.scrollLeft;
  const most = Math.max(1, Math.min(MOST_ZOOM, seconds() / FEWEST_SECONDS_SHOWN));
  zoom = Math.min(Math.max(zoom * factor, 1), most);
  byId("strip").style.width = `${100 * zoom}%`;
  scroller.scrollLeft = share(time) * pixels() - offset;
  byId("zoom-out").ariaDisabled = byId("zoom-all").ariaDisabled = String(zoom === 1);
  byId("zoom-in").ariaDisabled = String(zoom === most);
  drawAxis();
}

function timeInView(part) {
  return span.start + (seconds() * (scroller.scrollLeft + part * scroller.clientWidth)) / (pixels() || 1);
}

function isInView(time) {
  return timeInView(0) <= time && time <= timeInView(1) + 0.01;
}

// Only the ticks that are in view, since a long recording has thousands.
function drawAxis() {
  const step = TICK_SECONDS.find((tick) => (tick * pixels()) / seconds() >= TICK_PIXELS) ?? 86400;
  const last = Math.min(timeInView(1), span.end - (0.6 * TICK_PIXELS * seconds()) / pixels());
  const ticks = [];
  for (let time = Math.floor(timeInView(0) / step) * step; time <= last; time += step) {
    if (time >= span.start) ticks.push(placed(element("span", {}, clock(time)), time));
  }
  byId("axis").replaceChildren(...ticks);
}

function keepPlace() {
  movePlayhead(playhead, true);
  drawAxis();
}

function zoomByWheel(event) {
  if (!(event.ctrlKey || event.metaKey) || byId("zoom").offsetParent === null) return;
  event.preventDefault();
  zoomBy(2 ** Math.max(-1, Math.min(-event.deltaY / 120, 1)), timeAt(event.clientX));
}

scroller.onscroll = drawAxis;
scroller.addEventListener("wheel", zoomByWheel, { passive: false });
new ResizeObserver(() => requestAnimationFrame(keepPlace)).observe(scroller);
byId("zoom-in").onclick = () => zoomBy(3);
byId("zoom-out").onclick = () => zoomBy(1 / 3);
byId("zoom-all").onclick = () => zoomBy(0);
