// Numbers, times and states in words.

const whole = new Intl.NumberFormat('en').format;
const compactNumber = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 }).format;
const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? '' : 's'}`;
const percent = (part, limit) => `${Math.floor((100 * part) / Math.max(limit, 1))}%`;
const NOTHING = '–';

function span(seconds) {
  if (seconds == null) return NOTHING;
  const units = [[2 * 86400, 86400, 'd'], [2 * 3600, 3600, 'h'], [60, 60, 'min'], [0, 1, 's']];
  const [, size, unit] = units.find(([from]) => seconds >= from);
  return `${whole(Math.floor(seconds / size))} ${unit}`;
}

function size(bytes) {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${whole(Math.round((10 * bytes) / 1024 ** power) / 10)} ${['B', 'KiB', 'MiB', 'GiB'][power]}`;
}

/** `ProviderRequest` as `Provider request`. */
const spaced = (word) => word.replace(/\B[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);

/** Each state's tone, and what it means. */
const STATES = {
  Ok: ['good', ''],
  Paused: ['', 'Its owner has paused it, and it keeps its messages.'],
  Behind: ['warn', 'It is in use, but a message has waited too long. Its owner is slow, or fails on the head.'],
  ListenerFailing: ['warn', 'Its listener does not accept callbacks. They are tried again.'],
  NotReading: ['bad', 'Messages are waiting, and its owner has stopped calling.'],
  NearlyFull: ['bad', 'Its queue, with its set-aside messages, is nearly full. Then posts are refused for everyone, unless when_full says otherwise.'],
  Full: ['bad', 'Its queue is full. The posts that it would get are refused for everyone, unless when_full says otherwise.'],
};

const statePill = (state) => h('span', { class: `pill ${STATES[state][0]}` }, state === 'Ok' ? 'OK' : spaced(state));
