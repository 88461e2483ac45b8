// Asks the proxy that served the page. It throws an error that is fit to show.

const PATIENCE_MS = 5000;

export async function ask(path) {
  // Not the page's own URL, which may hold a login that fetch() would refuse.
  const url = new URL(path, location.origin + location.pathname);
  const silent = () => Promise.reject(new Error("the proxy does not answer"));
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) }).catch(silent);
  if (response.ok) return response.json().catch(silent);
  const cause = (await response.text().catch(silent)).trim().slice(0, 200);
  throw Object.assign(new Error(cause), { status: response.status });
}
