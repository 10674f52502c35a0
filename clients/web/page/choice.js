// Which stream or recording is shown. That is kept in the address, so that it outlasts a reload and can be linked to.
import { byId, element } from "./dom.js";

let listed = "";

export const chosen = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const linkTo = (choice) => `#${new URLSearchParams(choice)}`;

export function choose(choice, { silently = false } = {}) {
  if (silently) history.replaceState(null, "", linkTo(choice));
  else location.hash = linkTo(choice);
}

// A recording that is still being made is shown as its stream.
export const choiceOf = ({ id, name, stage }) => (stage === "recording" ? { stream: name } : { recording: id });

export function drawChoices({ recordings, streams, recording, stream }) {
  const ofRecordings = recordings.map((each) => ({
    name: each.name,
    choice: choiceOf(each),
    isLive: each.stage === "recording",
    isShown: each.id === recording?.id || (each.stage === "recording" && each.name === stream?.name),
  }));
  const ofStreams = streams
    .filter((each) => !each.covered)
    .map(({ name, ended }) => ({ name, choice: { stream: name }, isLive: !ended }))
    .map((each) => ({ ...each, isShown: each.name === stream?.name }));
  const entries = [...ofRecordings, ...ofStreams];
  if (listed === (listed = JSON.stringify(entries))) return;
  const hadFocus = byId("choices").contains(document.activeElement);
  const links = entries.map(({ name, choice, isLive, isShown }) => {
    const look = { className: isLive ? "running" : "", title: isLive ? `${name}, live` : name };
    return element("a", { href: linkTo(choice), ariaCurrent: String(isShown), ...look }, name);
  });
  byId("choices").replaceChildren(...links);
  const current = byId("choices").querySelector('[aria-current="true"]');
  current?.scrollIntoView({ block: "nearest", inline: "nearest" });
  if (hadFocus) current?.focus();
}
