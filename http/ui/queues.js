// The list of queues.
import { pauseButton } from './actions.js';
import { getQueues, tokenScope, withQuery } from './api.js';
import { h, patch } from './dom.js';
import { duration, number } from './format.js';
import { badge, empty, heading, hrefOf, jobsHref, table } from './widgets.js';

/**
 * @import { Queue, State } from './api.js'
 * @import { Page } from './widgets.js'
 */

/** A queue whose first job is this late needs attention. */
export const OVERDUE_MS = 10_000;

const COLUMNS = [
  'Queue',
  'Status',
  'Scheduled',
  'Running',
  'Succeeded',
  'Failed',
  'Overdue',
  'Limits',
  'Actions',
];

/** @type {State[]} */
const COUNTED = ['scheduled', 'running', 'succeeded', 'failed'];

/**
 * @param {Queue} queue
 * @returns {HTMLElement}
 */
export function queueStatus({ paused, pull, counts, overdue_ms }) {
  if (paused) return badge('paused');
  if (counts.failed > 0) return badge('dead letters', 'failed');
  if (overdue_ms >= OVERDUE_MS) return badge('overdue', 'paused');
  return pull ? badge('pull', 'scheduled') : badge('active', 'succeeded');
}

/**
 * @param {Queue} queue
 * @param {State} state
 * @returns {HTMLElement}
 */
export function countLink({ name: queue, counts }, state) {
  const href =
    state === 'failed' ? withQuery('#/dead-letters', { queue }) : jobsHref({ queue, state });
  return h('a', { href }, number(counts[state]));
}

/**
 * @param {Queue} queue
 * @returns {string}
 */
function limits({ rate, concurrency, key_rate, key_concurrency, ordered }) {
  const parts = [
    rate,
    concurrency && `${number(concurrency)} at once`,
    key_rate && `${key_rate} for a key`,
    key_concurrency && `${number(key_concurrency)} at once for a key`,
    ordered && 'ordered',
  ];
  return parts.filter(Boolean).join(', ') || '–';
}

/**
 * @param {Queue} queue
 * @returns {import('./dom.js').Child[]}
 */
function cells(queue) {
  const { name, overdue_ms: overdue } = queue;
  const settings = { href: hrefOf('queues', name), 'aria-label': `Settings of ${name}` };
  return [
    h('a', { href: jobsHref({ queue: name }) }, name),
    queueStatus(queue),
    ...COUNTED.map((state) => countLink(queue, state)),
    overdue >= 1000 ? duration(overdue) : '–',
    limits(queue),
    !tokenScope() &&
      h(
        'div',
        { class: 'actions' },
        h('a', { class: 'button', ...settings }, 'Settings'),
        pauseButton('queue', queue),
      ),
  ];
}

/** @returns {Page} */
export function queuesPage() {
  const live = h('div', { class: 'card list' });
  const add = h('a', { class: 'button', href: '#/new-queue' }, 'New queue');
  return {
    title: 'Queues',
    content: [heading('Queues', add), live],
    async refresh() {
      add.hidden = !!tokenScope();
      const rows = (await getQueues()).map((queue) => ({ key: queue.name, cells: cells(queue) }));
      patch(
        live,
        rows.length > 0
          ? table(COLUMNS, rows)
          : empty(
              'No queues yet',
              'A queue appears with its first job. ',
              h('a', { href: '#/new' }, 'Create a job'),
            ),
      );
    },
  };
}
