// Asking before an action that cannot be undone.

let awaitingConsent = null;

/** Runs `step` once the administrator agrees. If it gives words that say what was done, every dialog closes. */
function confirmThen(question, consequence, verb, step) {
  render(byId('question'), question);
  render(byId('consequence'), consequence);
  byId('confirm').textContent = verb;
  awaitingConsent = step;
  openDialog(byId('confirmation'));
}

function openDialog(dialog) {
  dialog.querySelector('form')?.reset();
  dialog.querySelector('.error')?.replaceChildren();
  dialog.showModal();
}

function closeDialogs() {
  for (const dialog of [...document.querySelectorAll('dialog[open]')].reverse()) dialog.close();
}

async function finish(words) {
  closeDialogs();
  toast(words);
  await refresh();
  // What had the focus may be gone.
  if (document.activeElement === document.body) byId('status').focus({ preventScroll: true });
}

onSubmit(byId('confirmation').querySelector('form'), async () => {
  const words = await awaitingConsent();
  // The refresh is not awaited, or the form would ignore the next confirmation until it had ended.
  if (words) finish(words);
});

actions.dismiss = (_, button) => button.closest('dialog').close();
