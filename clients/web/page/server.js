// Requests to the server that the page came from.
export const UNREACHABLE = "This page's server is not answering. Is lcm-stream web still running?";

export const meetingRoute = (id) => `meetings/${encodeURIComponent(id)}`;

// Returns the URL of one of the server's routes, with the token that this page was opened with, if any.
export function address(route, fields = {}) {
  const url = new URL(`${route}?${new URLSearchParams(fields)}`, location);
  const token = new URLSearchParams(location.search).get("token");
  if (token) url.searchParams.set("token", token);
  return url.href;
}

// Returns the answer's JSON, if it has any. Throws an error with the server's words and `status` if it refuses.
export async function ask(route, { fields, json, method = json ? "POST" : "GET" } = {}) {
  // With `keepalive`, a change still arrives if the page is left at that moment.
  const options = { method, body: JSON.stringify(json), keepalive: method !== "GET" };
  const unreachable = () => Promise.reject(new Error(UNREACHABLE));
  const response = await fetch(address(route, fields), options).catch(unreachable);
  const text = await response.text().catch(unreachable);
  if (!response.ok) throw Object.assign(new Error(text), { status: response.status });
  return text ? JSON.parse(text) : null;
}
