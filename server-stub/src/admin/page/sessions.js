// The table of sessions, and one session's details. The server sorts and cuts the list, so the page holds only
// the rows that it shows.

const PAGE_ROWS = 50;
const table = { order: 'attention', offset: 0, rows: [] };
const NO_DETAILS = { session: null, queue: null, setAside: null, opened: null, notice: null, problem: null, stale: null };
const details = { ...NO_DETAILS };

/** Each column's class, heading and order. */
const COLUMNS = [
  ['state', 'State', 'attention'],
  ['session', 'Session'],
  ['channel', 'Channel and topics', 'channel'],
  ['number', 'Depth', 'depth'],
  ['number', 'Oldest', 'age'],
  ['number', 'Last used', 'idle'],
  ['listener', 'Listener'],
];

/** Adds to each session its `leased`, `setAside` and `dropped` messages. */
async function addCounts(sessions, { messages }) {
  const handles = sessions.map(({ handle }) => handle).join(',');
  const isWorthAsking = handles && messages.leased + messages.setAside + messages.dropped > 0;
  const { queues } = isWorthAsking ? await call('GET', ['queues'], { query: { handles } }) : { queues: [] };
  for (const session of sessions) {
    Object.assign(session, { leased: 0, setAside: 0, dropped: 0 }, queues.find(({ handle }) => handle === session.handle)?.messages);
  }
}

function loadSessions() {
  // A whole session id is a secret and must stay out of URLs. Its first digits find it.
  const search = byId('session-search').value.trim().replace(/^([\da-f]{8})-[\da-f]{4}-[\da-f-]*$/i, '$1');
  const scope = tree.scope && { [tree.scope.isBranch ? 'under' : 'channel']: tree.scope.path };
  const stuck = byId('stuck-only').checked || null;
  return call('GET', ['sessions'], { query: { ...scope, search, stuck, order: table.order, offset: table.offset, limit: PAGE_ROWS } });
}

/** Starts again from the first page, after a change to what is asked for. */
function restartPaging() {
  table.offset = 0;
  return refresh();
}

const channelOf = (session) => (session.channel ? name(session.channel) : 'Pull point');

function listenerHealth(listener) {
  if (!listener) return NOTHING;
  if (listener.failures) return h('span', { class: 'bad' }, `Failing ${span(listener.failingSeconds)}`);
  return listener.pendingCallbacks ? `${compactNumber(listener.pendingCallbacks)} owed` : 'OK';
}

function drawRow(session) {
  const { handle, topics, filters } = session;
  const interest = present([topics.slice(0, 8).join(', ') || null, filters.length > 0 && plural(filters.length, 'filter')]);
  const number = (label, ...text) => h('td', { class: 'number', 'data-label': label }, text);
  const losses = present([session.setAside > 0 && `${compactNumber(session.setAside)} set aside`, session.dropped > 0 && `${compactNumber(session.dropped)} dropped`]);
  const tone = session.stuck ? STATES[session.state][0] : losses.length > 0 && 'warn';
  return h('tr', { class: tone, 'data-key': handle, 'data-action': 'inspect' },
    h('td', { class: 'state' }, statePill(session.state), losses.map((text) => h('small', { class: 'warn' }, text))),
    h('td', { class: 'session' }, h('button', { class: 'plain handle' }, handle), h('small', {}, spaced(session.kind))),
    h('td', { class: 'channel', title: session.channel }, channelOf(session), h('small', {}, name(interest.join(' · ')))),
    number('Depth', whole(session.depth), session.leased > 0 && h('small', {}, `${compactNumber(session.leased)} leased`)),
    number('Oldest', span(session.oldestAgeSeconds)),
    number('Last used', span(session.idleSeconds)),
    h('td', { class: 'listener', 'data-label': 'Listener' }, listenerHealth(session.listener)));
}

function showSessions({ total, sessions }) {
  // The last page has emptied.
  if (!sessions.length && table.offset > 0) return restartPaging();
  table.rows = sessions;
  const heading = ([style, text, order]) =>
    h('th', { class: style, scope: 'col', 'aria-sort': order === table.order && (order === 'channel' ? 'ascending' : 'descending') },
      order ? h('button', { class: 'plain', 'data-action': 'sort', 'data-order': order }, text) : text);
  const turn = (text, offset) =>
    h('button', { 'data-action': 'turn', 'data-offset': offset, 'aria-disabled': offset < 0 || offset >= total }, text);
  const range = `${whole(table.offset + 1)}–${whole(table.offset + sessions.length)} of ${whole(total)}`;
  render(byId('table'), total === 0
    ? h('p', { class: 'quiet' }, summary.status.load.sessions ? 'No session matches.' : 'No session is open.')
    : [
      h('table', {}, h('thead', {}, h('tr', {}, COLUMNS.map(heading))), h('tbody', {}, sessions.map(drawRow))),
      h('div', { class: 'bar' },
        h('span', { id: 'range', class: 'quiet' }, range),
        total > PAGE_ROWS && [turn('Previous', table.offset - PAGE_ROWS), turn('Next', table.offset + PAGE_ROWS)]),
    ]);
}

actions.sort = ({ order }) => {
  table.order = order;
  return restartPaging();
};

actions.turn = ({ offset }) => {
  table.offset = Number(offset);
  return refresh();
};

function drawMessage(head) {
  const form = present([head.mediaType, size(head.sizeBytes), head.base64 && 'shown as base64', head.truncated && 'cut short']);
  return [
    terms([
      ['Message', h('code', {}, head.messageId)],
      head.topics.length > 0 && ['Topics', name(head.topics.join(', '))],
      head.requestMessageId && ['Answers', h('code', {}, head.requestMessageId)],
      head.originalMessageId && ['Original id', name(head.originalMessageId)],
      ['Posted', `${span(head.ageSeconds)} ago`, head.expiresInSeconds != null && `, expires in ${span(head.expiresInSeconds)}`],
      ['Content', name(form.join(' · '))],
    ]),
    h('pre', { tabindex: 0, 'aria-label': 'Content' }, head.content),
  ];
}

function showDetails() {
  const { session, queue, setAside, notice } = details;
  const problem = details.stale ?? details.problem;
  const { listener } = session;
  const list = (items) => h('ul', {}, items.map((item) => h('li', {}, item)));
  const button = (action, text, style) => h('button', { class: style, 'data-key': action, 'data-action': action }, text);
  render(byId('details'),
    h('div', { class: 'bar' },
      h('h2', { id: 'details-title' }, `${spaced(session.kind)} session ${session.handle}`), button('dismiss', 'Done')),
    h('p', {}, statePill(session.state), ' ', STATES[session.state][1]),
    terms([
      ['Channel', channelOf(session)],
      session.topics.length > 0 && ['Topics', list(session.topics.map(name))],
      session.filters.length > 0 && ['Filters', list(session.filters.map((filter) => [name(filter.language), ' ', h('code', {}, filter.expression)]))],
      ['Depth', `${whole(session.depth)} of ${whole(summary.status.queueLimit)}`, session.leased > 0 && `, ${whole(session.leased)} of them leased`],
      session.setAside > 0 && ['Set aside', `${whole(session.setAside)}, which count toward that limit too`],
      session.dropped > 0 && ['Dropped', h('span', { class: 'warn' }, `${plural(session.dropped, 'message')}, because its queue was full`)],
      ['Oldest message', span(session.oldestAgeSeconds)],
      ['Last used', `${span(session.idleSeconds)} ago`],
      ['Opened', `${span(session.openSeconds)} ago`],
      listener && ['Listener', name(listener.origin), ` · ${plural(listener.pendingCallbacks, 'callback')} owed`,
        listener.error && h('p', { class: 'bad' }, `${plural(listener.failures, 'failure')} in ${span(listener.failingSeconds)}: `, name(listener.error))],
    ]),
    queue && h('section', {}, h('h3', {}, 'Head of the queue'), queue.head ? drawMessage(queue.head) : h('p', { class: 'quiet' }, 'The queue is empty.')),
    notice && h('p', { class: 'quiet', role: 'status', 'data-key': 'notice' }, notice),
    problem && h('p', { class: 'error', role: 'alert', 'data-key': 'problem' }, problem),
    h('div', { class: 'bar', 'data-key': 'actions' },
      button('peek', 'Look at the head'), session.depth > 0 && button('setHeadAside', 'Set the head aside'),
      button('purge', 'Purge queue', 'danger'), button('closeSession', 'Close session', 'danger')),
    setAside?.messages.length > 0 && drawSetAside(details));
}

/** Fills one part of the open details, unless they are another session's by the time that it arrives. */
async function loadDetail(part, below, query) {
  const { handle } = details.session;
  const change = await call('GET', ['sessions', handle, ...below], { query }).then(
    (value) => ({ [part]: value, problem: null }),
    (failure) => ({ problem: failure.message }));
  if (!byId('details').open || details.session.handle !== handle) return;
  Object.assign(details, change);
  showDetails();
}

/** Brings the open details up to date. Why an action failed stays on show. */
async function refreshDetails(loadingTotals) {
  const { handle } = details.session;
  const change = {};
  try {
    const [session, totals] = await Promise.all([call('GET', ['sessions', handle]), loadingTotals]);
    await addCounts([session], totals);
    change.session = session;
    change.setAside = session.setAside > 0 ? await call('GET', ['sessions', handle, 'set-aside'], { query: { limit: SET_ASIDE_ROWS } }) : null;
    change.stale = null;
  } catch (failure) {
    change.stale = failure.message;
  }
  if (!byId('details').open || details.session.handle !== handle) return;
  Object.assign(details, change);
  showDetails();
}

actions.inspect = ({ key }) => {
  Object.assign(details, NO_DETAILS, { session: table.rows.find(({ handle }) => handle === key) });
  showDetails();
  openDialog(byId('details'));
  if (details.session.setAside > 0) return loadSetAside();
};

actions.peek = () => loadDetail('queue', ['queue']);

actions.purge = () => {
  const { handle, depth, setAside } = details.session;
  const consequence = ['Its owner on ', channelOf(details.session), ` will never get what is waiting, now ${plural(depth, 'message')}. The session stays open${setAside > 0 ? ', and keeps its set-aside messages' : ''}.`];
  confirmThen(`Purge the queue of ${handle}?`, consequence, 'Purge queue', async () => {
    const { dropped } = await call('DELETE', ['sessions', handle, 'queue']);
    return `Dropped ${plural(dropped, 'message')}.`;
  });
};

actions.closeSession = () => {
  const { handle, depth, setAside, kind } = details.session;
  const consequence = [
    'Its owner on ', channelOf(details.session), ' will have to open a new one.',
    depth > 0 && ` Its queue of ${plural(depth, 'message')} is dropped.`,
    setAside > 0 && ` It loses ${plural(setAside, 'set-aside message')}.`,
    ['Publication', 'ConsumerRequest'].includes(kind) && ' All that it posted expires, and those who have not read it never will.',
  ];
  confirmThen(`Close session ${handle}?`, consequence, 'Close session', async () => {
    await call('DELETE', ['sessions', handle]);
    return 'The session is closed.';
  });
};
