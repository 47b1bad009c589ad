// The first page: what needs attention, what has just happened, and what is to come.
import { activity, activityWindow } from './activity.js';
import { call, countJobs, getQueues, now, withQuery } from './api.js';
import { attentionReader } from './attention.js';
import { barChart } from './charts.js';
import { h, patch } from './dom.js';
import { duration, dateTime, number, plural, shortNumber } from './format.js';
import { countLink, queueStatus } from './queues.js';
import { card, empty, heading, jobsHref, segments, table } from './widgets.js';

/**
 * @import { Queue, Timeline } from './api.js'
 * @import { Page } from './widgets.js'
 */

const MINUTE = 60_000;
const RANGES = [
  { name: 'Hour', stepMs: MINUTE, steps: 60, ticks: ['20m', '40m', '1h'] },
  { name: 'Day', stepMs: 30 * MINUTE, steps: 48, ticks: ['8h', '16h', '24h'] },
  { name: 'Month', stepMs: 720 * MINUTE, steps: 60, ticks: ['10d', '20d', '30d'] },
];
const QUEUES_SHOWN = 5;

/** @typedef {typeof RANGES[number]} Range */

let chosenRange = RANGES[0];

/**
 * @param {Queue[]} queues
 * @returns {HTMLElement}
 */
function totals(queues) {
  /** @type {(label: string, value: string, href: string, alarm?: boolean) => HTMLElement} */
  const tile = (label, value, href, alarm) =>
    h('a', { class: alarm ? 'card tile alarm' : 'card tile', href }, label, h('strong', {}, value));
  const failed = countJobs(queues, 'failed');
  const active = queues.filter((queue) => !queue.paused);
  const overdue = Math.max(0, ...active.map((queue) => queue.overdue_ms));
  const none = queues.some((queue) => queue.overdue_ms >= 1000) ? 'Paused only' : 'None';
  return h(
    'div',
    { class: 'tiles' },
    tile('Scheduled', number(countJobs(queues, 'scheduled')), jobsHref({ state: 'scheduled' })),
    tile('Running', number(countJobs(queues, 'running')), jobsHref({ state: 'running' })),
    tile('Succeeded', number(countJobs(queues, 'succeeded')), jobsHref({ state: 'succeeded' })),
    tile('Failed', number(failed), '#/dead-letters', failed > 0),
    tile(
      'Longest overdue',
      overdue < 1000 ? none : duration(overdue),
      '#/queues',
      overdue > MINUTE,
    ),
  );
}

/**
 * @param {Range} range
 * @returns {Promise<Timeline>}
 */
function getTimeline({ stepMs, steps }) {
  const from = now();
  return call(
    'GET',
    withQuery('/timeline', { from, to: from + stepMs * steps, step: `${stepMs}ms` }),
  );
}

/**
 * @param {Range} range
 * @param {Timeline} timeline
 * @returns {HTMLElement}
 */
function upcoming(range, { steps, total }) {
  const bars = steps.map(({ from, count }) => {
    const to = new Date(Date.parse(from) + range.stepMs - 1).toISOString();
    return {
      value: count,
      title: `${plural(count, 'job')} in the ${duration(range.stepMs)} from ${dateTime(from)}`,
      href: jobsHref({ state: 'scheduled', from, to }),
    };
  });
  const label = `${plural(total, 'job')} in the next ${range.name.toLowerCase()}`;
  const ticks = ['now', ...range.ticks.map((tick) => `in ${tick}`)];
  return card(
    'Falling due',
    segments(RANGES, range, (other) => (chosenRange = other)),
    h('p', { class: 'caption' }, `${label}, in steps of ${duration(range.stepMs)}`),
    h(
      'div',
      { class: 'scheduled timeline' },
      barChart(bars, { label, ticks, format: shortNumber }),
    ),
  );
}

/**
 * @param {Queue[]} queues
 * @returns {HTMLElement}
 */
function busiest(queues) {
  const rows = [...queues]
    .sort((a, b) => b.counts.failed - a.counts.failed || b.counts.scheduled - a.counts.scheduled)
    .slice(0, QUEUES_SHOWN)
    .map((queue) => ({
      key: queue.name,
      cells: [
        h('a', { href: jobsHref({ queue: queue.name }) }, queue.name),
        queueStatus(queue),
        countLink(queue, 'scheduled'),
        countLink(queue, 'failed'),
      ],
    }));
  return card(
    'Queues',
    h('a', { href: '#/queues' }, 'See all'),
    rows.length > 0
      ? table(['Queue', 'Status', 'Scheduled', 'Failed'], rows)
      : empty('No queues yet', 'A queue appears with its first job.'),
  );
}

/** @returns {HTMLElement} */
function welcome() {
  const job = '{"url": "http://127.0.0.1:9000/hello", "delay": "30s"}';
  return card(
    'No jobs yet',
    h('a', { href: '#/new' }, 'Create the first one'),
    h(
      'p',
      { class: 'caption' },
      'Or start a receiver with “laterd listen”, and schedule a call to it:',
    ),
    h('pre', {}, `curl ${new URL('v1/jobs', location.href)} -d '${job}'`),
  );
}

/** @returns {Page} */
export function overviewPage() {
  const live = h('div', { class: 'stack' });
  const attention = attentionReader();
  return {
    title: 'Overview',
    content: [heading('Overview'), live],
    statsWindow: activityWindow,
    async refresh(stats) {
      const range = chosenRange;
      const queues = await getQueues();
      const [troubles, timeline] = await Promise.all([
        attention(queues, stats?.backed_off ?? []),
        getTimeline(range),
      ]);
      patch(
        live,
        queues.length === 0 && welcome(),
        troubles,
        totals(queues),
        stats && activity(stats),
        h(
          'div',
          { class: 'columns', 'data-key': 'last' },
          upcoming(range, timeline),
          busiest(queues),
        ),
      );
    },
  };
}
