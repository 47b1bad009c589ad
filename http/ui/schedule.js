// The form for a schedule, which shows its coming runs as they are typed.
import { deleteButton, refuseTaken } from './actions.js';
import { call, exchange, tokenScope } from './api.js';
import { notify } from './dialog.js';
import { h, patch } from './dom.js';
import { Editor } from './editor.js';
import { dateTimeIn } from './format.js';
import { jobFields, urlField } from './job_fields.js';
import { bodyEditor, bodyOf, memberOf, withBody, withMember } from './payload.js';
import { countdown, folded, form, formPage, pair } from './widgets.js';

/**
 * @import { Schedule } from './api.js'
 * @import { Child } from './dom.js'
 */

const TIMING = ['cron', 'every', 'timezone', 'jitter', 'start_at', 'end_at'];
const TYPING_PAUSE_MS = 200;

/** @type {(name: string) => string} */
const pathOf = (name) => `/schedules/${encodeURIComponent(name)}`;

/**
 * A dry run of the timing alone, so that a half-written job does not get in its way.
 * @param {Editor} editor
 * @returns {Promise<Schedule>}
 */
async function dryRun(editor) {
  const timing = editor.changes(TIMING);
  const existing = editor.original.name;
  if (existing) return call('PATCH', `${pathOf(existing)}?dry_run=true`, timing);
  const name = editor.changes(['name']).name ?? 'preview';
  const queue = tokenScope()?.queues[0].replace('*', 'x');
  const job = { url: 'http://preview.invalid/', queue };
  return call('PUT', `${pathOf(name)}?dry_run=true`, { ...timing, job });
}

/** @type {(schedule: Schedule) => Child[]} */
const comingRuns = ({ next_runs, timezone, warnings }) => [
  h('small', {}, `Coming runs, in ${timezone}`),
  h('ol', {}, ...next_runs.map((run) => h('li', {}, dateTimeIn(run, timezone), countdown(run)))),
  ...warnings.map((text) => h('p', {}, h('strong', {}, 'Warning: '), `${text}.`)),
];

/**
 * @param {Editor} editor
 * @returns {HTMLElement}
 */
function timingFields(editor) {
  const preview = h('section', { class: 'preview', 'aria-label': 'Coming runs' });
  const rules = pair(
    editor.field('cron', 'Cron', { hint: 'Such as 30 9 * * mon-fri' }),
    editor.field('every', 'Or every', { hint: 'Such as 15m' }),
  );
  const element = h(
    'div',
    { class: 'stack' },
    !editor.original.name && editor.field('name', 'Name'),
    rules,
    editor.field('timezone', 'Time zone', { hint: 'Such as Europe/Berlin. UTC otherwise' }),
    preview,
    folded(
      'Bounds, jitter and overlap',
      pair(
        editor.field('start_at', 'Start at', { hint: 'Such as 2031-03-04 09:00' }),
        editor.field('end_at', 'End at'),
        editor.field('jitter', 'Jitter', { hint: 'Puts a run off by up to this' }),
      ),
      pair(
        editor.field('overlap', 'Overlap', { choices: ['skip', 'allow', 'replace'] }),
        editor.field('missed', 'Missed runs', { choices: ['once', 'skip'] }),
      ),
    ),
  );
  const inputs = [...rules.querySelectorAll('input')];
  rules.oninput = ({ target }) => {
    for (const input of inputs) if (input !== target) input.value = '';
  };
  const prompt = () => [h('small', {}, 'Type a rule to see its coming runs.')];
  let latest = 0;
  element.oninput = () => {
    clearTimeout(latest);
    const own = setTimeout(async () => {
      const content = inputs.some(({ value }) => value.trim())
        ? await dryRun(editor).then(comingRuns, ({ message }) => [
            h('p', { class: 'problem' }, message),
          ])
        : prompt();
      if (own === latest) patch(preview, ...content);
    }, TYPING_PAUSE_MS);
    latest = own;
  };
  const stored = /** @type {Schedule} */ (editor.original);
  patch(preview, ...(stored.name ? comingRuns(stored) : prompt()));
  return element;
}

/**
 * @param {string} [existing]
 * @returns {Promise<HTMLElement>}
 */
async function scheduleForm(existing) {
  const load = async () => (existing ? (await exchange('GET', pathOf(existing))).text : '{}');
  const bodyIn = (/** @type {string} */ schedule) => bodyOf(memberOf(schedule, 'job') ?? '{}');
  const text = await load();
  const [editor, body] = [new Editor(JSON.parse(text)), bodyEditor(bodyIn(text))];
  const fields = [
    timingFields(editor),
    h('h2', {}, 'The job of each run'),
    urlField(editor, 'job.'),
    body.element,
    ...jobFields(editor, 'job.'),
  ];

  /** @returns {Promise<void>} */
  async function save() {
    const fresh = await load();
    editor.original = JSON.parse(fresh);
    const { name = existing, job, ...changes } = editor.changes();
    if (!existing) await refuseTaken('schedule', name);
    let request = JSON.stringify(changes);
    if (job !== undefined || body.touched() || !existing) {
      const whole = withBody(
        job ?? editor.original.job ?? {},
        body.touched() ? body.read() : bodyIn(fresh),
      );
      request = withMember(request, 'job', whole);
    }
    await exchange(existing ? 'PATCH' : 'PUT', pathOf(name), request);
    notify(`Saved the schedule ${name}.`);
    location.hash = '/schedules';
  }

  const submit = h('button', { class: 'primary' }, existing ? 'Save' : 'Create schedule');
  return form(fields, existing ? [submit, deleteButton('schedule', existing)] : [submit], save);
}

/**
 * @param {string} [name] None for a new schedule.
 * @returns {import('./widgets.js').Page}
 */
export const schedulePage = (name) =>
  formPage(name ? `Schedule ${name}` : 'New schedule', () => scheduleForm(name));
