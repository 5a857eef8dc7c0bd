// The last events of the error channel.

function showEvents({ events }) {
  byId('events').hidden = events.length === 0;
  const row = ({ event, ageSeconds, channel, topics, session, reason, count }) =>
    h('tr', {},
      h('td', {}, `${span(ageSeconds)} ago`),
      h('td', {}, event, count > 1 && ` × ${whole(count)}`),
      h('td', {}, name(channel ?? ''), topics.map((topic) => [' ', h('code', {}, name(topic))])),
      h('td', {}, session),
      h('td', {}, name(reason)));
  const headings = ['When', 'Event', 'Where', 'Session', 'Reason'].map((text) => h('th', { scope: 'col' }, text));
  render(byId('event-list'), h('table', {}, h('thead', {}, h('tr', {}, headings)), h('tbody', {}, events.map(row))));
}
