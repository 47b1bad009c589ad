// Changes to many jobs: those that match a filter, and those that were selected.
import { call, endpointOf, getList, hasEnded, now } from './api.js';
import { confirmChange } from './dialog.js';
import { h } from './dom.js';
import { Editor } from './editor.js';
import { plural } from './format.js';
import { headersField } from './job_fields.js';
import { describe, toQuery } from './job_filter.js';
import { button, folded } from './widgets.js';

/**
 * @import { Job } from './api.js'
 * @import { Filter } from './job_filter.js'
 * @typedef {{what: string, count: number, requests: object[], endpoint?: string|null,
 *   done?: () => void}} Choice
 */

const ACTIONS = {
  retry: { verb: 'Retry', past: 'Retrying', effect: 'will be sent now' },
  cancel: { verb: 'Cancel', past: 'Cancelled', effect: 'will get no further attempt' },
  delete: { verb: 'Delete', past: 'Deleted', effect: 'will be removed for good' },
};

/**
 * One URL can only be right for jobs that share an endpoint.
 * @param {Editor} editor
 * @returns {HTMLElement[]}
 */
const correctionFields = (editor) => [
  h('p', {}, 'A job that has ended starts afresh, under a new webhook-id.'),
  ...(editor.original.url
    ? [editor.field('url', 'URL', { hint: 'Correct it if it is wrong. Each job keeps its query' })]
    : []),
  folded('Set headers', headersField(editor, 'headers')),
];

/**
 * @param {keyof ACTIONS} action
 * @param {Choice} choice
 */
function confirmBulk(action, { what, count, requests, endpoint, done }) {
  const { verb, past, effect } = ACTIONS[action];
  const editor = new Editor({ url: endpoint });
  const body = [
    h('p', {}, `${what} ${effect}.`),
    ...(action === 'retry' ? correctionFields(editor) : []),
  ];
  const label = `${verb} ${plural(count, 'job')}`;
  confirmChange({ title: `${label}?`, body, verb: label, danger: action !== 'retry' }, async () => {
    let changed = 0;
    for (const request of requests) {
      changed += (await call('POST', `/bulk/${action}`, { ...request, ...editor.changes() })).count;
    }
    done?.();
    const rest = changed < count ? ' The others had changed meanwhile, and were left alone.' : '';
    return `${past} ${plural(changed, 'job')}.${rest}`;
  });
}

/**
 * Counts first. Jobs that fail after that are left out, so the count is the most that can change.
 * @param {keyof ACTIONS} action
 * @param {Filter} filter
 * @returns {Promise<void>}
 */
async function changeMatching(action, filter) {
  const request = toQuery(filter);
  if (filter.state === 'failed' && !filter.to) {
    const newest = await getList(
      'jobs',
      { state: 'failed', queue: filter.queue, order: 'desc' },
      1,
    );
    request.to = newest.items[0]?.finished_at ?? now();
  }
  const { count } = await call('POST', `/bulk/${action}`, { ...request, dry_run: true });
  if (count === 0) throw new Error(`There is no job here to ${action}.`);
  const what = `${plural(count, `${filter.state} job`)} ${describe(filter) || 'in all queues'}`;
  confirmBulk(action, { what, count, requests: [request], endpoint: filter.endpoint });
}

/** @type {(filter: Filter) => Promise<void>} */
export const retryMatching = (filter) => changeMatching('retry', filter);

/** @type {(filter: Filter) => Promise<void>} */
export const deleteMatching = (filter) => changeMatching('delete', filter);

/**
 * Each job must still be in the state that was shown.
 * @param {keyof ACTIONS} action
 * @param {Job[]} jobs
 * @param {() => void} done
 */
function changeSelected(action, jobs, done) {
  const requests = [...new Set(jobs.map(({ state }) => state))].map((state) => ({
    state,
    ids: jobs.filter((job) => job.state === state).map(({ id }) => id),
  }));
  const what = requests.map(({ state, ids }) => plural(ids.length, `${state} job`)).join(' and ');
  const endpoints = new Set(jobs.map(endpointOf));
  const endpoint = endpoints.size === 1 ? endpointOf(jobs[0]) : null;
  confirmBulk(action, { what, count: jobs.length, requests, endpoint, done });
}

/**
 * @param {Job[]} selected
 * @param {() => void} done
 * @returns {HTMLElement[]} A button for each action that some of them allow.
 */
export function selectionButtons(selected, done) {
  /** @type {[keyof ACTIONS, Job[]][]} */
  const allowed = [
    ['retry', selected.filter((job) => job.state !== 'running' && job.queue !== null)],
    ['cancel', selected.filter((job) => !hasEnded(job))],
    ['delete', selected.filter(hasEnded)],
  ];
  return allowed
    .filter(([, jobs]) => jobs.length > 0)
    .map(([action, jobs]) =>
      button(
        action === 'retry' && !jobs.some(hasEnded)
          ? 'Run selected now'
          : `${ACTIONS[action].verb} selected`,
        () => changeSelected(action, jobs, done),
        action === 'retry' ? 'small' : 'small danger',
      ),
    );
}
