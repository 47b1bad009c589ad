// The form for a new job.
import { exchange } from './api.js';
import { notify } from './dialog.js';
import { h } from './dom.js';
import { Editor } from './editor.js';
import { jobFields, urlField } from './job_fields.js';
import { bodyEditor, withBody } from './payload.js';
import { whenFields } from './when.js';
import { form, formPage, hrefOf } from './widgets.js';

const ON_CONFLICT = ['reject', 'keep', 'replace', 'later', 'earlier'];

/** @returns {HTMLElement} */
function newJobForm() {
  const [editor, when, body] = [new Editor(), whenFields(['delay', 'run_at']), bodyEditor()];
  const fields = [
    urlField(editor, ''),
    when.element,
    body.element,
    editor.field('id', 'Id', { hint: 'Optional. With one, sending this twice makes one job' }),
    ...jobFields(
      editor,
      '',
      editor.field('on_conflict', 'If the id is taken', { choices: ON_CONFLICT }),
      editor.field('debounce_max', 'Debounce max', { hint: 'With “later”: the longest wait' }),
    ),
  ];
  return form(fields, [h('button', { class: 'primary' }, 'Create job')], async () => {
    const request = withBody({ ...editor.changes(), ...when.read() }, body.read());
    const { status, text } = await exchange('POST', '/jobs', request);
    const { id } = JSON.parse(text);
    notify(status === 201 ? `Created ${id}.` : `A job with the id ${id} already existed.`);
    location.hash = hrefOf('jobs', id);
  });
}

/** @returns {import('./widgets.js').Page} */
export const newJobPage = () => formPage('New job', newJobForm);
