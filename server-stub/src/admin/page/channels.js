// The channel tree, and creating and deleting channels.

const MAX_CHANNELS = 5000;
const BRANCH_STEP = 50;
/** A tree of up to this many channels starts open. */
const FEW_CHANNELS = 40;
const tree = { list: { total: 0, channels: [] }, opened: new Map(), shown: new Map(), scope: null };

const loadChannels = () =>
  call('GET', ['channels'], { query: { search: byId('channel-search').value.trim(), limit: MAX_CHANNELS } });

/** Branches at `/`, `\` and `:`. Each node sums what is below it. */
function buildTree(channels) {
  const sprout = (path) => ({ path, children: new Map(), backlog: 0, stuck: 0 });
  const root = sprout('');
  for (const channel of channels) {
    let node = root;
    for (const step of channel.uri.match(/[/\\:]*[^/\\:]+|[/\\:]+$/g)) {
      if (!node.children.has(step)) node.children.set(step, sprout(node.path + step));
      node = node.children.get(step);
      node.backlog += channel.load.backlog;
      node.stuck += channel.load.stuckSessions;
    }
    node.channel = channel;
  }
  return root;
}

const lock = () =>
  h('svg', { class: 'lock', viewBox: '0 0 11 13', role: 'img', 'aria-label': 'secured' },
    h('path', { d: 'M1 5.7h9v6.3h-9zM3 5.7v-2a2.5 2.5 0 0 1 5 0v2' }));

function drawBranch(parent) {
  const children = [...parent.children.values()];
  const limit = tree.shown.get(parent.path) ?? BRANCH_STEP;
  // What is stuck shows even where the list is cut short.
  const shown = [...children.slice(0, limit), ...children.slice(limit).filter((node) => node.stuck).slice(0, limit)];
  const more = { class: 'plain more', 'data-action': 'showMore', 'data-path': parent.path };
  return h('ul', {},
    shown.map((node) => drawNode(node, parent, children.length)),
    shown.length < children.length && h('li', {}, h('button', more, `${whole(children.length - shown.length)} more`)));
}

function drawNode(node, parent, siblings) {
  while (!node.channel && node.children.size === 1) [node] = node.children.values();
  const { path, channel } = node;
  const label = path.slice(parent.path.length).replace(parent.path ? /^[/\\:](?=.)/ : /^/, '');
  const isBranch = node.children.size > 0;
  const isOpen = isBranch && (tree.opened.get(path) ?? (tree.list.total <= FEW_CHANNELS || siblings === 1));
  const twist = { 'data-action': 'twist', 'data-path': path, 'aria-expanded': String(isOpen), 'aria-label': `Channels under ${path}` };
  const choose = { 'data-action': 'choose', 'data-path': path, 'data-branch': isBranch, 'aria-current': tree.scope?.path === path };
  return h('li', { 'data-key': path },
    h('div', { class: 'node' },
      isBranch ? h('button', { class: 'plain twist', ...twist }) : h('span', { class: 'twist' }),
      h('button', { class: 'plain name', title: path, ...choose },
        name(label),
        channel?.tokenCount > 0 && lock(),
        h('span', { class: 'load' },
          !isOpen && node.stuck > 0 && h('span', { class: 'pill bad' }, `${whole(node.stuck)} stuck`),
          node.backlog > 0 && h('span', { title: `${plural(node.backlog, 'message')} waiting` }, compactNumber(node.backlog))))),
    isOpen && drawBranch(node));
}

function showChannels(list = tree.list) {
  const { total, channels } = (tree.list = list);
  const note = (text) => h('p', { class: 'quiet' }, text);
  render(byId('tree'),
    drawBranch(buildTree(channels)),
    total === 0 && note(byId('channel-search').value ? 'No channel matches.' : 'There are no channels yet.'),
    total > channels.length && note(`These are the first ${whole(channels.length)} of ${whole(total)}. Search for others.`));
  render(byId('scope'), tree.scope && drawScope(tree.scope));
}

function drawScope({ path, isBranch }) {
  const channel = tree.list.channels.find(({ uri }) => uri === path);
  const facts = channel && present([
    `${channel.channelType} channel`,
    channel.tokenCount ? plural(channel.tokenCount, 'token') : 'open to all',
    channel.description,
  ]);
  return h('div', { class: 'bar', 'data-key': path },
    h('div', {}, h('b', {}, name(path)), isBranch && ' and below', facts && h('p', { class: 'quiet' }, name(facts.join(' · ')))),
    channel && h('button', { class: 'danger', 'data-key': 'delete', 'data-action': 'deleteChannel', 'data-path': path }, 'Delete channel'),
    h('button', { 'data-action': 'choose' }, 'Show all'));
}

actions.twist = ({ path }, button) => {
  tree.opened.set(path, button.getAttribute('aria-expanded') === 'false');
  showChannels();
};

actions.showMore = ({ path }) => {
  tree.shown.set(path, 2 * (tree.shown.get(path) ?? BRANCH_STEP));
  showChannels();
};

actions.choose = ({ path, branch }) => {
  tree.scope = path && path !== tree.scope?.path ? { path, isBranch: Boolean(branch) } : null;
  showChannels();
  return restartPaging();
};

actions.deleteChannel = ({ path }) => {
  const { load } = tree.list.channels.find(({ uri }) => uri === path);
  const lost = `${plural(load.sessions, 'session')} and ${plural(load.backlog, 'waiting message')}`;
  confirmThen(['Delete ', name(path), '?'], `Its ${lost} go with it, and so do any set-aside messages. This cannot be undone.`, 'Delete channel', async () => {
    await call('DELETE', ['channels', path]);
    tree.scope = null;
    return 'The channel is deleted.';
  });
};

actions.newChannel = () => openDialog(byId('new-channel'));

onSubmit(byId('new-channel').querySelector('form'), async ({ username, password, ...channel }) => {
  if (Boolean(username) !== Boolean(password)) throw new Error('A token needs both a user and a password.');
  await call('POST', ['channels'], { body: { ...channel, securityTokens: username ? [{ username, password }] : [] } });
  byId('new-channel').querySelector('form').reset();
  await finish('The channel is created.');
});
