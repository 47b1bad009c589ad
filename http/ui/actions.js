// The changes that can be made to one job, queue or schedule.
import { call, exchange, hasCode, hasEnded, jobPath } from './api.js';
import { confirmChange, notify, reporting } from './dialog.js';
import { h } from './dom.js';
import { Editor } from './editor.js';
import { dateTime, plural, relative } from './format.js';
import { headersField } from './job_fields.js';
import { bodyEditor, bodyOf, withBody } from './payload.js';
import { whenFields } from './when.js';
import { button, folded, requestRefresh } from './widgets.js';

/**
 * @import { Job } from './api.js'
 * @import { Body } from './payload.js'
 */

/** @type {Body} A job's body can be emptied, but not taken away. */
const EMPTY_BODY = { field: 'body', text: '' };

/** @type {(job: Job, text: string) => HTMLElement[]} */
const aboutJob = (job, text) => [h('p', { class: 'id subject' }, job.id), h('p', {}, text)];

/**
 * A job from a list has been through JSON.parse, which may have altered its payload.
 * @param {Job} job
 * @returns {Promise<ReturnType<typeof bodyEditor>>}
 */
const editBodyOf = async ({ id }) =>
  bodyEditor(bodyOf((await exchange('GET', jobPath(id, '', { position: false }))).text));

/** @param {Job} job */
function cancel(job) {
  const body = aboutJob(job, 'No further attempt will start.');
  confirmChange({ title: 'Cancel this job?', body, verb: 'Cancel job', danger: true }, async () => {
    const { status, text } = await exchange('DELETE', jobPath(job.id));
    if (status === 202)
      return `${job.id} has an attempt in flight, which may still succeed. No other will follow.`;
    const { attempts } = JSON.parse(text);
    return attempts === 0
      ? `Cancelled ${job.id}. Nothing was sent.`
      : `Cancelled ${job.id} after ${plural(attempts, 'attempt')}.`;
  });
}

/**
 * Sends only what was corrected. `if_state` keeps a job that succeeds while the question is open
 * from being delivered twice.
 * @param {Job} job
 * @param {string} verb
 * @returns {Promise<void>}
 */
async function retry(job, verb) {
  const [editor, payload] = [new Editor(job), await editBodyOf(job)];
  const danger = job.state === 'succeeded';
  const effect = hasEnded(job)
    ? 'It will be sent now under a new webhook-id, so its receiver will take it for a new one. Its history is cleared.'
    : `It is set for ${dateTime(job.run_at)} (${relative(job.run_at)}), and will be sent now.`;
  const body = [
    ...aboutJob(job, `${danger ? 'It has already succeeded. ' : ''}${effect}`),
    editor.field('url', 'URL'),
    folded('Correct the headers or the payload', headersField(editor, 'headers'), payload.element),
  ];
  confirmChange({ title: `${verb}?`, body, verb, danger }, async () => {
    const changes = editor.changes();
    if ('headers' in changes) {
      const kept = Object.keys(changes.headers ?? {}).map((name) => name.toLowerCase());
      const gone = Object.keys(job.headers ?? {}).filter(
        (name) => !kept.includes(name.toLowerCase()),
      );
      changes.headers = {
        ...Object.fromEntries(gone.map((name) => [name, null])),
        ...changes.headers,
      };
    }
    const corrected = payload.touched() ? (payload.read() ?? EMPTY_BODY) : undefined;
    const request = withBody({ ...changes, if_state: job.state }, corrected);
    await exchange('POST', jobPath(job.id, '/retry'), request);
    return `${job.id} is due now.`;
  });
}

/**
 * @param {Job} job
 * @returns {Promise<void>}
 */
async function editPayload(job) {
  const payload = await editBodyOf(job);
  const body = [...aboutJob(job, 'Its time and its webhook-id stay.'), payload.element];
  confirmChange({ title: 'Edit the payload', body, verb: 'Save' }, async () => {
    if (!payload.touched()) return 'Nothing was changed.';
    await exchange('PATCH', jobPath(job.id), withBody({}, payload.read() ?? EMPTY_BODY));
    return `Saved the payload of ${job.id}.`;
  });
}

/**
 * The bulk route takes the state that the job must still have, so one that was retried or replaced
 * while the question was open stays.
 * @param {Job} job
 */
function erase(job) {
  const body = aboutJob(job, 'It is removed for good, and its id becomes free.');
  confirmChange({ title: 'Delete this job?', body, verb: 'Delete', danger: true }, async () => {
    const { count } = await call('POST', '/bulk/delete', { ids: [job.id], state: job.state });
    if (count === 0) throw new Error(`Nothing was done: the job is no longer ${job.state}.`);
    return `Deleted ${job.id}.`;
  });
}

/** @param {Job} job */
function move(job) {
  const when = whenFields(['delay', 'run_at', 'shift']);
  const body = [...aboutJob(job, `It is set for ${dateTime(job.run_at)}.`), when.element];
  confirmChange({ title: 'Move this job', body, verb: 'Move' }, async () => {
    const moved = await call('PATCH', jobPath(job.id), when.read());
    return `Moved ${job.id} to ${dateTime(moved.run_at)}.`;
  });
}

/**
 * @param {Job} job
 * @returns {HTMLElement} The buttons for what its state allows.
 */
export function jobActions(job) {
  const [scheduled, ended] = [job.state === 'scheduled', hasEnded(job)];
  const verb = scheduled && job.attempts === 0 ? 'Run now' : 'Retry';
  return h(
    'div',
    { class: 'actions' },
    (scheduled || (ended && job.queue !== null)) &&
      button(
        verb,
        reporting(() => retry(job, verb)),
      ),
    scheduled && button('Move', () => move(job)),
    scheduled &&
      button(
        'Edit',
        reporting(() => editPayload(job)),
      ),
    !ended && !job.cancel_requested && button('Cancel', () => cancel(job), 'danger'),
    ended && button('Delete', () => erase(job), 'danger'),
  );
}

/**
 * Creating by a name that is taken would change what has it.
 * @param {'queue'|'schedule'} kind
 * @param {string|null|undefined} name
 * @returns {Promise<void>}
 */
export async function refuseTaken(kind, name) {
  if (!name) throw new Error(`Give the ${kind} a name.`);
  try {
    await call('GET', `/${kind}s/${encodeURIComponent(name)}`);
  } catch (error) {
    if (hasCode(error, 'not_found')) return;
    throw error;
  }
  throw new Error(`There is a ${kind} named ${name} already.`);
}

/**
 * @param {'queue'|'schedule'} kind
 * @param {string} name
 * @returns {HTMLElement}
 */
export function deleteButton(kind, name) {
  const body = [
    h('p', {}, kind === 'queue' ? 'Its ended jobs stay.' : 'The jobs it has made stay.'),
  ];
  const question = { title: `Delete the ${kind} ${name}?`, body, verb: 'Delete', danger: true };
  const ask = () =>
    confirmChange(question, async () => {
      await call('DELETE', `/${kind}s/${encodeURIComponent(name)}`);
      location.hash = `/${kind}s`;
      return `Deleted the ${kind} ${name}.`;
    });
  return button('Delete', ask, 'danger spread');
}

/**
 * @param {'queue'|'schedule'} kind
 * @param {{name: string, paused: boolean}} subject
 * @returns {HTMLElement}
 */
export function pauseButton(kind, { name, paused }) {
  const verb = paused ? 'Resume' : 'Pause';
  const onclick = reporting(async () => {
    await call('PATCH', `/${kind}s/${encodeURIComponent(name)}`, { paused: !paused });
    notify(`${verb}d the ${kind} ${name}.`);
    requestRefresh();
  });
  return h('button', { 'aria-label': `${verb} ${name}`, onclick }, verb);
}
