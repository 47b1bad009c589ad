// Asks for the token, over whatever page is open.
import { getStats, hasCode, setToken } from './api.js';
import { h } from './dom.js';
import { field, form } from './widgets.js';

/** @returns {Promise<void>} Once the daemon has accepted a token, or the dialog is dismissed. */
export function signIn() {
  const token = h('input', {
    name: 'token',
    type: 'password',
    required: true,
    autocomplete: 'current-password',
  });
  const dialog = h('dialog', { 'aria-labelledby': 'sign-in' });

  /** @returns {Promise<void>} */
  async function submit() {
    const text = token.value.trim();
    if (!/^[!-~]+$/.test(text))
      throw new Error('A token has only ASCII letters, digits and marks.');
    setToken(text);
    try {
      await getStats();
      dialog.close();
    } catch (error) {
      setToken(null);
      throw hasCode(error, 'unauthorized') ? new Error('laterd does not know this token.') : error;
    }
  }

  const hint = 'A full, read or scoped token. It is kept until this tab is closed.';
  dialog.append(
    h('h2', { id: 'sign-in' }, 'This laterd needs a token'),
    form([field('Token', token, hint)], [h('button', { class: 'primary' }, 'Sign in')], submit),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.remove());
  });
}
