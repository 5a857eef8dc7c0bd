// A session's set-aside messages, within its details, and the actions on them.

/** The details list this many. Each action on "these" takes all that are listed. */
const SET_ASIDE_ROWS = 100;

const loadSetAside = () => loadDetail('setAside', ['set-aside'], { limit: SET_ASIDE_ROWS });

function drawSetAside({ session, setAside, opened }) {
  const { messages, next } = setAside;
  const button = (action, text, id, style) => h('button', { class: style, 'data-key': action, 'data-action': action, 'data-id': id }, text);
  const entry = ({ messageId, reason, topics, setAsideSeconds }) =>
    h('li', { 'data-key': messageId },
      h('div', { class: 'bar' },
        h('div', {}, h('code', {}, messageId),
          h('p', { class: 'quiet' }, `Set aside ${span(setAsideSeconds)} ago`, topics.length > 0 && [' · ', name(topics.slice(0, 8).join(', '))])),
        button('peekSetAside', opened?.messageId === messageId ? 'Hide' : 'Look', messageId),
        button('putBack', 'Put back', messageId),
        button('discard', 'Discard', messageId, 'danger')),
      h('p', { class: 'reason' }, reason ? name(reason) : 'No reason was given.'),
      opened?.messageId === messageId && drawMessage(opened));
  const these = next ? `these ${whole(messages.length)}` : 'all';
  return h('section', { 'data-key': 'set-aside' },
    h('div', { class: 'bar' },
      h('h3', {}, 'Set-aside messages', next && `: the first ${whole(messages.length)} of ${whole(session.setAside)}`),
      messages.length > 1 && [button('putBack', `Put back ${these}`), button('discard', `Discard ${these}`, null, 'danger')]),
    h('ul', { id: 'set-aside' }, messages.map(entry)));
}

/** Puts back or discards, and stays in the details, where there may be more to deal with. */
async function dispose(path, messageIds, doneInWords) {
  const { done } = await call('POST', ['sessions', details.session.handle, path], { body: { messageIds } });
  settle(`${doneInWords} ${plural(done, 'message')}.`);
}

async function settle(words) {
  byId('confirmation').close();
  Object.assign(details, { queue: null, opened: null, notice: words, problem: null });
  await refresh();
  // The button that had the focus may be gone.
  if (!byId('details').contains(document.activeElement)) byId('details').querySelector('button').focus();
}

const chosen = (id) => (id ? [id] : details.setAside.messages.map(({ messageId }) => messageId));

actions.peekSetAside = ({ id }) => {
  if (details.opened?.messageId !== id) return loadDetail('opened', ['set-aside', id]);
  details.opened = null;
  showDetails();
};

actions.putBack = ({ id }) =>
  dispose('put-back', chosen(id), 'Put back').catch((failure) => {
    details.problem = failure.message;
    showDetails();
  });

actions.discard = ({ id }) => {
  const ids = chosen(id);
  const consequence = ['Its owner on ', channelOf(details.session), ` will never get ${ids.length === 1 ? 'it' : 'them'}. This cannot be undone.`];
  confirmThen(`Discard ${plural(ids.length, 'set-aside message')} of ${details.session.handle}?`, consequence, 'Discard',
    () => dispose('discard', ids, 'Discarded'));
};

actions.setHeadAside = () => {
  const { handle } = details.session;
  // If the administrator has looked at the head, only that message is meant.
  const messageId = details.queue?.head?.messageId;
  const consequence = 'Its owner goes on with the next message. This one is kept until you put it back or discard it.';
  confirmThen(`Set aside the first message of ${handle}?`, consequence, 'Set aside', async () => {
    await call('POST', ['sessions', handle, 'set-aside'], { body: { messageId } });
    settle('The message is set aside.');
  });
};
