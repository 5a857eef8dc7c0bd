// Calls to the server. The credentials live in this module alone, so closing or reloading the page forgets
// them, and the browser has none to attach to another site's request.

/** The page's own address is right behind any proxy and in any app, with or without its last slash. */
const ROOT = `${location.origin}${location.pathname.replace(/\/$/, '')}`;
const CALL_TIMEOUT_MS = 20_000;
let authorization = null;

/** The value of an `Authorization` header, if there is one to send. */
function credentials(username, password) {
  const basic = () => btoa(String.fromCharCode(...new TextEncoder().encode(`${username}:${password}`)));
  return username ? `Basic ${basic()}` : password ? `Bearer ${password}` : null;
}

function useCredentials(username, password) {
  authorization = credentials(username, password);
}

/** Gives the reply's JSON, or throws an error with the server's words and its `status`. */
async function call(method, path, options = {}) {
  const { query = {}, body, base = `${ROOT}/admin`, as = authorization, keepalive } = options;
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== ''));
  const headers = { 'X-Requested-With': 'fetch', 'Content-Type': 'application/json' };
  if (as) headers.Authorization = as;
  const signal = AbortSignal.timeout(CALL_TIMEOUT_MS);
  const request = { method, headers, body: options.text ?? JSON.stringify(body), signal, keepalive };
  let reply, text;
  try {
    reply = await fetch(`${base}/${path.map(encodeURIComponent).join('/')}?${search}`, request);
    text = await reply.text();
  } catch {
    throw new Error('The server does not answer.');
  }
  const value = reply.headers.get('Content-Type')?.includes('json') ? JSON.parse(text) : null;
  if (reply.ok) return value;
  throw Object.assign(new Error(value?.fault ?? `The server answered ${reply.status}.`), { status: reply.status });
}
