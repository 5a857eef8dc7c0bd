// Calls to the admin API. The credentials live in this module alone, so closing or reloading the page forgets
// them, and the browser has none to attach to another site's request.

/** The page's own address is right behind any proxy and in any app, with or without its last slash. */
const API = `${location.origin}${location.pathname.replace(/\/$/, '')}/admin`;
const CALL_TIMEOUT_MS = 20_000;
let authorization = null;

function useCredentials(username, password) {
  const basic = () => btoa(String.fromCharCode(...new TextEncoder().encode(`${username}:${password}`)));
  authorization = username ? `Basic ${basic()}` : password ? `Bearer ${password}` : null;
}

/** Gives the reply's JSON, or throws an error with the server's words and its `status`. */
async function call(method, path, { query = {}, body } = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== ''));
  const headers = { 'X-Requested-With': 'fetch', 'Content-Type': 'application/json' };
  if (authorization) headers.Authorization = authorization;
  const request = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(CALL_TIMEOUT_MS) };
  let reply, text;
  try {
    reply = await fetch(`${API}/${path.map(encodeURIComponent).join('/')}?${search}`, request);
    text = await reply.text();
  } catch {
    throw new Error('The server does not answer.');
  }
  const value = reply.headers.get('Content-Type')?.includes('json') ? JSON.parse(text) : null;
  if (reply.ok) return value;
  throw Object.assign(new Error(value?.fault ?? `The server answered ${reply.status}.`), { status: reply.status });
}
