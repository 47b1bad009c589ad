// Asking before a change, and telling how it went.
import { h, patch } from './dom.js';
import { button, form, requestRefresh } from './widgets.js';

/** @import { Child } from './dom.js' */

const NOTICE_MS = 8000;

let noticeTimer = 0;

/**
 * @param {string} message
 * @param {'done'|'problem'} [tone] A problem stays until it is dismissed.
 */
export function notify(message, tone = 'done') {
  const notice = /** @type {HTMLElement} */ (document.getElementById('notice'));
  const dismiss = () => patch(notice);
  patch(
    notice,
    h('div', { class: tone }, h('span', {}, message), button('Dismiss', dismiss, 'small')),
  );
  clearTimeout(noticeTimer);
  if (tone === 'done') noticeTimer = setTimeout(dismiss, NOTICE_MS);
}

/**
 * For a button's work, whose failure no form would show.
 * @param {() => Promise<void>} work
 * @returns {() => Promise<void>}
 */
export const reporting = (work) => () =>
  work().catch((/** @type {Error} */ error) => notify(error.message, 'problem'));

/**
 * Focus starts on a field that must be filled or on the way out, so a stray Enter confirms nothing.
 * @param {{title: string, body: Child[], verb: string, danger?: boolean}} question
 * @param {() => Promise<string>} change Gives the words that report it.
 */
export function confirmChange({ title, body, verb, danger }, change) {
  if (document.getElementById('question')) return;
  const dialog = h('dialog', { 'aria-labelledby': 'question', onclose: () => dialog.remove() });
  const buttons = [
    button('Go back', () => dialog.close()),
    h('button', { class: danger ? 'primary danger' : 'primary' }, verb),
  ];
  dialog.append(
    h('h2', { id: 'question' }, title),
    form(body, buttons, async () => {
      try {
        notify(await change());
        dialog.close();
      } catch (error) {
        if (dialog.open) throw error;
        notify(/** @type {Error} */ (error).message, 'problem');
      } finally {
        requestRefresh();
      }
    }),
  );
  document.body.append(dialog);
  dialog.showModal();
  if (!document.activeElement?.matches('select')) buttons[0].focus();
}
