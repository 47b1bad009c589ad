// The list of queues.
import { pauseButton } from './actions.js';
import { getQueues } from './api.js';
import { h, patch } from './dom.js';
import { duration, number } from './format.js';
import { badge, empty, heading, jobsHref, table } from './widgets.js';

/**
 * @import { Queue, State } from './api.js'
 * @import { Page } from './widgets.js'
 */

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
export function queueStatus({ paused, pull }) {
  if (paused) return badge('paused');
  return pull ? badge('pull', 'scheduled') : badge('active', 'succeeded');
}

/**
 * @param {Queue} queue
 * @returns {import('./dom.js').Child[]}
 */
function cells(queue) {
  const { name, counts, rate, concurrency, overdue_ms: overdue } = queue;
  return [
    h('a', { href: jobsHref({ queue: name }) }, name),
    queueStatus(queue),
    ...COUNTED.map((state) =>
      h('a', { href: jobsHref({ queue: name, state }) }, number(counts[state])),
    ),
    overdue >= 1000 ? duration(overdue) : '–',
    [rate, concurrency && `${number(concurrency)} at once`].filter(Boolean).join(', ') || '–',
    pauseButton('queue', queue),
  ];
}

/** @returns {Page} */
export function queuesPage() {
  const live = h('div', { class: 'card list' });
  return {
    title: 'Queues',
    content: [heading('Queues'), live],
    async refresh() {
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
