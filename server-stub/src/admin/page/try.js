// Posting a test message and watching a topic. Both use the standard REST API, with a channel's credentials.

const WATCHED_MESSAGES = 20;
const SHOWN_CHARACTERS = 4000;
/** The sessions that this page has open, each as a function that calls it. */
const trial = { publishers: new Map(), watching: null, seen: [] };

/** Opens a session of this kind, and gives a function that calls it. */
async function openSession(kind, { channel, username, password }, body) {
  const options = { base: `${ROOT}${document.body.dataset.basePath}`, as: credentials(username, password) };
  const { sessionId } = await call('POST', ['channels', channel, `${kind}-sessions`], { ...options, body });
  return (method, path, more) => call(method, ['sessions', sessionId, ...path], { ...options, ...more });
}

const closeSession = (session) => session?.('DELETE', [], { keepalive: true }).catch(() => {});

/** The text is posted as it was typed, so that no digit of a JSON number changes. */
function publication(topic, text) {
  const start = text.trimStart()[0];
  if (start !== '{') {
    return JSON.stringify({ topics: [topic], messageContent: { mediaType: start === '<' ? 'application/xml' : 'text/plain', content: text } });
  }
  try {
    JSON.parse(text);
  } catch (failure) {
    throw new Error(`The message starts as JSON, but is not: ${failure.message}`);
  }
  return `{"topics": ${JSON.stringify([topic])}, "messageContent": {"content": ${text}}}`;
}

async function postTrial(fields) {
  const text = publication(fields.topic, fields.message);
  // Closing a publication session expires its messages, so it stays open for as long as the page does.
  const key = JSON.stringify([fields.channel, fields.username, fields.password]);
  if (!trial.publishers.has(key)) trial.publishers.set(key, await openSession('publication', fields, {}));
  try {
    toast(`Posted ${(await trial.publishers.get(key)('POST', ['publications'], { text })).messageId}.`);
  } catch (failure) {
    if (failure.status === 404) trial.publishers.delete(key);
    throw failure;
  }
}

function showWatched(state) {
  byId('watch').textContent = trial.watching ? 'Stop watching' : 'Watch';
  render(byId('watch-state'), state);
  render(byId('watched'), trial.seen.map(({ messageId, messageContent: { content, mediaType } }) => {
    const text = typeof content === 'string' ? content : JSON.stringify(content, null, 2);
    const cut = text.length > SHOWN_CHARACTERS && '…';
    return h('li', { 'data-key': messageId }, h('small', { class: 'quiet' }, messageId, ' ', name(mediaType ?? '')),
      h('pre', {}, text.slice(0, SHOWN_CHARACTERS), cut));
  }));
}

function stopWatching(state) {
  closeSession(trial.watching);
  trial.watching = null;
  showWatched(state);
}

async function watch(session, state) {
  let ack = [];
  try {
    while (trial.watching === session) {
      showWatched(state);
      const { messages } = await session('POST', ['receive'], { body: { ack, wait: 10 } });
      ack = messages.map((message) => message.messageId);
      trial.seen = [...messages.reverse(), ...trial.seen].slice(0, WATCHED_MESSAGES);
    }
  } catch (failure) {
    if (trial.watching === session) stopWatching(`Stopped. ${failure.message}`);
  }
}

onSubmit(byId('try'), async (fields, button) => {
  if (button.id !== 'watch') return postTrial(fields);
  if (trial.watching) return stopWatching('');
  trial.watching = await openSession('subscription', fields, { topics: [fields.topic] });
  trial.seen = [];
  watch(trial.watching, ['Watching ', name(fields.topic), ' on ', name(fields.channel), '.']);
});

// A session that nobody reads would fill up.
addEventListener('pagehide', () => {
  stopWatching('');
  trial.publishers.forEach(closeSession);
  trial.publishers.clear();
});
