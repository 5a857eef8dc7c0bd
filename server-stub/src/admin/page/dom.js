// Building and updating elements. A string only ever becomes a text node or an attribute's value.

const SVG_TAGS = new Set(['svg', 'path']);
const byId = (id) => document.getElementById(id);

/** What a click does, by the `data-action` of its element. Each gets that element's `dataset`. */
const actions = {};

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

function h(tag, attributes, ...children) {
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS('http://www.w3.org/2000/svg', tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null && value !== false) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

/** Someone else's text, kept from turning the words around it right to left. */
const name = (text) => h('bdi', {}, text);

/** A `<dl>` of the `[term, ...description]` rows that are present. */
const terms = (rows, attributes = {}) =>
  h('dl', attributes, rows.filter(Boolean).map(([term, ...rest]) => [h('dt', {}, term), h('dd', {}, rest)]));

/** Gives `parent` these children, changing as little as it can so that focus, selection and scrolling stay. */
function render(parent, ...children) {
  const focused = document.activeElement;
  patch(parent, h('div', {}, children));
  if (focused?.isConnected && document.activeElement === document.body) focused.focus({ preventScroll: true });
}

/** An element with a `data-key` is reused only for that key, so a focused button never changes its meaning. */
function patch(parent, model) {
  const key = (node) => `${node.nodeName} ${node.dataset?.key ?? ''}`;
  const spare = new Map();
  for (const node of parent.childNodes) {
    if (!spare.has(key(node))) spare.set(key(node), []);
    spare.get(key(node)).push(node);
  }
  const wanted = [...model.childNodes].map((fresh) => {
    const old = spare.get(key(fresh))?.shift();
    if (old && !old.isEqualNode(fresh)) update(old, fresh);
    return old ?? fresh;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  wanted.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
  });
}

function update(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    old.data = fresh.data;
    return;
  }
  for (const attribute of old.getAttributeNames()) {
    if (!fresh.hasAttribute(attribute)) old.removeAttribute(attribute);
  }
  for (const attribute of fresh.attributes) old.setAttribute(attribute.name, attribute.value);
  patch(old, fresh);
}

let toastTimer;

function toast(text) {
  byId('toast').textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => byId('toast').replaceChildren(), 5000);
}

/** Runs `step` when the form is sent, one at a time, and shows in the form why it failed. */
function onSubmit(form, step) {
  let busy = false;
  form.addEventListener('submit', async (event) => {
    event.preventDefault();
    if (busy) return;
    const error = form.querySelector('.error');
    busy = true;
    error.textContent = '';
    try {
      await step(Object.fromEntries(new FormData(form)), event.submitter);
    } catch (failure) {
      error.textContent = failure.message;
    }
    busy = false;
  });
}

document.addEventListener('click', async ({ target }) => {
  const element = target.closest('[data-action]');
  if (!element || element.hasAttribute('aria-disabled')) return;
  try {
    await actions[element.dataset.action]({ ...element.dataset }, element);
  } catch (failure) {
    toast(failure.message);
  }
});
