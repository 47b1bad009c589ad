// The form for a queue's settings.
import { deleteButton, refuseTaken } from './actions.js';
import { call, tokenScope } from './api.js';
import { notify } from './dialog.js';
import { h } from './dom.js';
import { Editor, KINDS } from './editor.js';
import { headersField, outcomeFields } from './job_fields.js';
import { empty, folded, form, formPage, pair } from './widgets.js';

const FLAG = { kind: KINDS.flag, choices: ['no', 'yes'] };

/** @type {(editor: Editor) => HTMLElement[]} */
const settingFields = (editor) => [
  pair(
    editor.field('concurrency', 'Concurrency', { kind: KINDS.number, hint: 'Attempts at once' }),
    editor.field('rate', 'Rate', { hint: 'Such as 100/s or 30/m' }),
    editor.field('pull', 'Pull', { ...FLAG, hint: 'Workers claim its jobs' }),
  ),
  pair(
    editor.field('key_concurrency', 'Concurrency for each key', { kind: KINDS.number }),
    editor.field('key_rate', 'Rate for each key'),
    editor.field('ordered', 'Ordered', { ...FLAG, hint: 'A key’s jobs run one at a time' }),
  ),
  editor.field('url', 'URL', { hint: 'A default for new jobs. Existing jobs keep their own' }),
  headersField(editor, 'headers'),
  ...outcomeFields(editor, ''),
  folded(
    'Signing',
    editor.field('signing_secret', 'Signing secrets', {
      kind: KINDS.lines,
      hint: 'One on each line, in place of the daemon’s. Each *** keeps the next stored one',
    }),
  ),
];

/**
 * @param {string} [existing]
 * @returns {Promise<HTMLElement>}
 */
async function queueForm(existing) {
  if (tokenScope()) return empty('A scoped token has no queue settings', 'Use a full token.');
  const load = async () => (existing ? call('GET', `/queues/${encodeURIComponent(existing)}`) : {});
  const editor = new Editor(await load());
  const fields = [!existing && editor.field('name', 'Name'), ...settingFields(editor)];

  /** @returns {Promise<void>} */
  async function save() {
    editor.original = await load();
    const { name = existing, ...changes } = editor.changes();
    if (!existing) await refuseTaken('queue', name);
    await call('PATCH', `/queues/${encodeURIComponent(name)}`, changes);
    notify(`Saved the queue ${name}.`);
    location.hash = '/queues';
  }

  const submit = h('button', { class: 'primary' }, existing ? 'Save' : 'Create queue');
  return form(fields, existing ? [submit, deleteButton('queue', existing)] : [submit], save);
}

/**
 * @param {string} [name] None for a new queue.
 * @returns {import('./widgets.js').Page}
 */
export const queuePage = (name) =>
  formPage(name ? `Queue ${name}` : 'New queue', () => queueForm(name));
