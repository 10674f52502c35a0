// Which stream or meeting is shown. That is kept in the address, so that it outlasts a reload and can be linked to.
import { byId, element } from "./dom.js";

let listed = "";

export const chosen = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
export const linkTo = (choice) => `#${new URLSearchParams(choice)}`;

export function choose(choice, { silently = false } = {}) {
  if (silently) history.replaceState(null, "", linkTo(choice));
  else location.hash = linkTo(choice);
}

export function drawChoices(streams, shown, isListShown) {
  const entries = [
    { name: "Meetings", choice: { list: "" }, isShown: isListShown },
    ...streams.map(({ name, ended }) => ({ name, choice: { stream: name }, isLive: !ended, isShown: name === shown?.name })),
  ];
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
