// Signing in, switching views and keeping them up to date.

const REFRESH_MS = 2000;
/** The page waits at least this many times as long as a refresh took, so it never weighs on a large bus. */
const PAUSE_FACTOR = 10;
const TYPING_MS = 200;
const polling = { signedIn: false, round: 0, timer: null };

async function refresh() {
  clearTimeout(polling.timer);
  if (!polling.signedIn) return;
  const round = ++polling.round;
  const began = performance.now();
  let replies, failure;
  try {
    const totals = call('GET', ['totals']);
    const detail = byId('details').open && refreshDetails(totals);
    replies = await Promise.all([call('GET', ['status']), totals, loadChannels(), loadSessions(), call('GET', ['events']), detail]);
    await addCounts(replies[3].sessions, replies[1]);
  } catch (error) {
    failure = error;
  }
  // A later refresh has other filters, and sets the next timer.
  if (round !== polling.round) return;
  if (failure?.status === 401) return actions.signOut();
  const pause = Math.min(Math.max(REFRESH_MS, PAUSE_FACTOR * (performance.now() - began)), 15 * REFRESH_MS);
  polling.timer = setTimeout(refresh, document.hidden ? 15 * REFRESH_MS : pause);
  byId('status').classList.toggle('stale', Boolean(failure));
  if (failure) return showHeadline('bad', `${failure.message} What you see is out of date.`);
  const [status, totals, channels, sessions, events] = replies;
  showSummary(status, totals);
  showEvents(events);
  showChannels(channels);
  await showSessions(sessions);
}

/** Says whether the present credentials are an administrator's, and then shows the bus. */
async function signIn() {
  if (!(await call('GET', ['about'])).callerAdministers) return false;
  polling.signedIn = true;
  await refresh();
  byId('sign-in').reset();
  byId('entrance').hidden = true;
  byId('views').hidden = byId('sign-out').hidden = false;
  actions.show({ view: 'status' });
  byId('status').focus({ preventScroll: true });
  return true;
}

actions.show = ({ view }) => {
  for (const button of byId('views').children) {
    const chosen = button.dataset.view === view;
    byId(button.dataset.view).hidden = !chosen;
    button.ariaCurrent = chosen ? 'page' : null;
  }
};

// Reloading forgets the credentials and all that they showed.
actions.signOut = () => location.reload();

actions.copy = async () => {
  getSelection().selectAllChildren(byId('quick-start'));
  // Over plain HTTP, as in many plants, there is only the older way.
  if (navigator.clipboard) await navigator.clipboard.writeText(byId('quick-start').textContent);
  else document.execCommand('copy');
  toast('Copied.');
};

onSubmit(byId('sign-in'), async ({ username, password }) => {
  useCredentials(username, password);
  if (!(await signIn())) throw new Error("These are not an administrator's credentials.");
});

let typingTimer;
for (const id of ['channel-search', 'session-search', 'stuck-only']) {
  byId(id).addEventListener('input', () => {
    clearTimeout(typingTimer);
    typingTimer = setTimeout(restartPaging, TYPING_MS);
  });
}
document.addEventListener('visibilitychange', () => document.hidden || refresh());

// A client certificate signs in without the form. If the call fails, the form will say why.
if (location.protocol === 'https:' && document.body.dataset.administrator === 'named') signIn().catch(() => {});
