// A small line chart of the samples taken since signing in.

const SHORTEST_CHART_SECONDS = 30;

/** The least of 1, 2, 4, 6, 8, 10, 20, … that is not below `value`. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= value);
}

/** `lines` are `[label, property of a sample]`, and each sample has its time in `at`. */
function chart(title, samples, lines) {
  const last = samples.at(-1);
  const seconds = Math.max(SHORTEST_CHART_SECONDS, last ? last.at - samples[0].at : 0);
  const top = roundUp(Math.max(0, ...lines.flatMap(([, property]) => samples.map((sample) => sample[property]))));
  const x = (sample) => (100 - (100 * (last.at - sample.at)) / seconds).toFixed(2);
  const inks = ['first', 'second', 'third'];
  const paths = lines.map(([, property], index) => {
    if (!samples.some((sample) => sample[property] > 0) && index > 0) return null;
    const points = samples.map((sample) => `${x(sample)} ${(100 - (100 * sample[property]) / top).toFixed(2)}`);
    return last && [
      index === 0 && h('path', { class: 'first area', d: `M${x(samples[0])} 100L${points.join('L')}V100Z` }),
      h('path', { class: inks[index], d: `M${points.join('L')}` }),
    ];
  });
  const keys = lines.map(([label, property], index) =>
    h('span', { class: `key ${inks[index]}` }, last ? compactNumber(last[property]) : NOTHING, ' ', h('span', { class: 'quiet' }, label)));
  return h('figure', { class: 'card' },
    h('figcaption', {}, h('b', {}, title), h('div', { class: 'keys' }, keys)),
    h('div', { class: 'axis top', 'aria-hidden': 'true' }, compactNumber(top)),
    h('svg', { class: 'plot', viewBox: '0 0 100 100', preserveAspectRatio: 'none', 'aria-hidden': 'true' },
      h('path', { class: 'grid', d: 'M0 0H100M0 50H100M0 100H100' }), paths),
    h('div', { class: 'axis', 'aria-hidden': 'true' }, h('span', {}, `${span(seconds)} ago`), h('span', {}, 'now')));
}
