// The headline, the totals and the charts.

const LONGEST_CHART_SECONDS = 600;
const NEARLY_FULL = 0.8;
const summary = { status: null, sampled: null, backlog: [], rates: [] };

function sample(status) {
  const at = performance.now() / 1000;
  const before = summary.sampled;
  // A refresh that a click asked for comes too soon to give a rate.
  if (before && at - before.at < 1) return;
  summary.sampled = { at, status };
  summary.backlog.push({ at, backlog: status.load.backlog, callbacks: status.load.pendingCallbacks });
  // Counters belong to one process. Its uptime shows a restart, or that another server of a cluster answered.
  const elapsed = before && status.uptimeSeconds - before.status.uptimeSeconds;
  if (elapsed > 0 && Math.abs(elapsed - (at - before.at)) < 2) {
    const rate = (counter) => Math.max(0, status.counters[counter] - before.status.counters[counter]) / elapsed;
    summary.rates.push({ at, posts: rate('posts'), removes: rate('removes'), faults: rate('faults') });
  }
  for (const samples of [summary.backlog, summary.rates]) {
    while (samples.length && samples[0].at < at - LONGEST_CHART_SECONDS) samples.shift();
  }
}

/** Its text changes only with the facts, since a screen reader says each change aloud. */
function showHeadline(tone, text) {
  byId('verdict').className = tone;
  render(byId('verdict'), text);
  document.title = tone ? '⚠ ISBM' : 'ISBM';
}

function showProblems({ load, queueLimit, memory }, { sessionsWithSetAside, sessionsWithDropped, storeProblem }) {
  const sessions = (count, one, many) => count > 0 && `${plural(count, 'session')} ${count === 1 ? one : many}`;
  const warnings = present([
    sessions(load.stuckSessions, 'is stuck.', 'are stuck.'),
    sessions(sessionsWithSetAside, 'has messages set aside.', 'have messages set aside.'),
    sessions(sessionsWithDropped, 'has lost messages to a full queue.', 'have lost messages to a full queue.'),
  ]);
  const dangers = present([
    load.deepestQueue >= queueLimit ? 'A queue is full.' : load.deepestQueue >= NEARLY_FULL * queueLimit && 'A queue is nearly full.',
    memory?.usedBytes >= NEARLY_FULL * memory?.limitBytes && 'The memory store is nearly full, and then posts are refused.',
  ]);
  const tone = storeProblem || dangers.length ? 'bad' : warnings.length ? 'warn' : '';
  showHeadline(tone, present([storeProblem, warnings, dangers]).join(' ') || 'No session is stuck.');
}

function showSummary(status, totals) {
  const { load, counters, memory } = (summary.status = status);
  sample(status);
  showProblems(status, totals);
  render(byId('facts'), `Store: ${status.store} · up ${span(status.uptimeSeconds)}`);
  const share = (text, part, limit) =>
    [h('small', { class: 'quiet' }, `${percent(part, limit)} of limit · `), h('span', { class: part >= NEARLY_FULL * limit && 'bad' }, text)];
  render(byId('summary'),
    terms([
      ['Channels', whole(status.channels)],
      ['Sessions', whole(load.sessions)],
      ['Oldest message', span(load.oldestAgeSeconds)],
      ['Deepest queue', share(whole(load.deepestQueue), load.deepestQueue, status.queueLimit)],
      ...[
        ['Leased', totals.messages.leased],
        ['Set aside', totals.messages.setAside],
        ['Dropped', totals.messages.dropped],
        ['Invalid messages', totals.counters.messagesInvalid],
        ['Posts refused', totals.counters.postsRefused],
        ['Full sessions closed', totals.counters.fullSessionsClosed],
      ].map(([term, count]) => count > 0 && [term, whole(count)]),
      memory && ['Memory', share(size(memory.usedBytes), memory.usedBytes, memory.limitBytes)],
      counters.filterOverruns > 0 && ['Filter overruns', whole(counters.filterOverruns)],
    ], { class: 'card' }),
    chart('Messages a second', summary.rates, [['posted', 'posts'], ['removed', 'removes'], ['faults', 'faults']]),
    chart('Backlog', summary.backlog, [['messages', 'backlog'], ['callbacks', 'callbacks']]));
}
