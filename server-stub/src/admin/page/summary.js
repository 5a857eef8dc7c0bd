// The verdict, the totals and the charts.

const LONGEST_CHART_SECONDS = 600;
const NEARLY = 0.8;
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
function showVerdict(tone, text) {
  byId('verdict').className = tone;
  render(byId('verdict'), text);
  document.title = tone ? '⚠ ISBM' : 'ISBM';
}

function judge({ load, queueLimit, memory }) {
  const problems = present([
    load.stuckSessions > 0 && `${plural(load.stuckSessions, 'session')} ${load.stuckSessions === 1 ? 'is' : 'are'} stuck.`,
    load.deepestQueue >= queueLimit ? 'A queue is full, and posts to it are refused.'
      : load.deepestQueue >= NEARLY * queueLimit && 'A queue is nearly full.',
    memory?.usedBytes >= NEARLY * memory?.limitBytes && 'The memory store is nearly full, and then posts are refused.',
  ]);
  const tone = problems.length > (load.stuckSessions > 0 ? 1 : 0) ? 'bad' : problems.length ? 'warn' : '';
  showVerdict(tone, problems.join(' ') || 'No session is stuck.');
}

function showSummary(status) {
  const { load, counters, memory } = (summary.status = status);
  sample(status);
  judge(status);
  render(byId('facts'), `Store: ${status.store} · up ${span(status.uptimeSeconds)}`);
  const share = (text, part, limit) =>
    [h('small', { class: 'quiet' }, `${percent(part, limit)} of limit · `), h('span', { class: part >= NEARLY * limit && 'bad' }, text)];
  render(byId('summary'),
    terms([
      ['Channels', whole(status.channels)],
      ['Sessions', whole(load.sessions)],
      ['Oldest message', span(load.oldestAgeSeconds)],
      ['Deepest queue', share(whole(load.deepestQueue), load.deepestQueue, status.queueLimit)],
      memory && ['Memory', share(size(memory.usedBytes), memory.usedBytes, memory.limitBytes)],
      counters.filterOverruns > 0 && ['Filter overruns', whole(counters.filterOverruns)],
    ], { class: 'card' }),
    chart('Calls a second', summary.rates, [['posts', 'posts'], ['removes', 'removes'], ['faults', 'faults']]),
    chart('Backlog', summary.backlog, [['messages', 'backlog'], ['callbacks', 'callbacks']]));
}
