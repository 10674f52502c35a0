// Returns the URL of one of the server's routes, with the token that this page was opened with, if any.
export function address(route, fields = {}) {
  const url = new URL(`${route}?${new URLSearchParams(fields)}`, location);
  const token = new URLSearchParams(location.search).get("token");
  if (token) url.searchParams.set("token", token);
  return url.href;
}
