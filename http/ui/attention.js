// What needs an operator's attention, by name, each with a link to where it is mended.
import { call, endpointOf, findJob, getList, now, sparingly, withQuery } from './api.js';
import { h } from './dom.js';
import { duration, number, plural } from './format.js';
import { heldBy, lastAnswer } from './holds.js';
import { OVERDUE_MS } from './queues.js';
import { badge, card, countdown, hrefOf, jobsHref } from './widgets.js';

/**
 * @import { BackOff, DeadLetters, Job, Queue, Schedule } from './api.js'
 * @import { Child } from './dom.js'
 * @typedef {{name: string, href: string, detail: Child[]}} Trouble
 */

const SHOWN_OF_A_KIND = 4;
const SAMPLE_JOBS = 100;
const SAMPLE_SLICES = 2;
const SAMPLE_SCHEDULES = 1000;

/** @type {(error: string, endpoint: string) => Child[]} */
const cause = (error, endpoint) => [
  h('span', { class: 'cause' }, error || 'no attempt'),
  endpoint && ' from ',
  endpoint && h('code', {}, endpoint),
];

/**
 * @param {Queue[]} queues
 * @param {() => Promise<DeadLetters>} getDeadLetters
 * @returns {Promise<Trouble[]>}
 */
async function failedQueues(queues, getDeadLetters) {
  const failed = queues.filter(({ counts }) => counts.failed > 0);
  const { groups } = failed.length > 0 ? await getDeadLetters() : { groups: [] };
  return failed
    .sort((a, b) => b.counts.failed - a.counts.failed)
    .map(({ name, counts }) => {
      const group = groups.find(({ queue }) => queue === name);
      const share = group && group.count < counts.failed ? `, ${number(group.count)} with ` : ': ';
      const why = group ? [share, ...cause(group.error, group.endpoint)] : [];
      const href = withQuery('#/dead-letters', { queue: name });
      return { name, href, detail: [plural(counts.failed, 'failed job'), ...why] };
    });
}

/** @returns {Promise<Trouble[]>} */
async function retryingQueues() {
  const { items, cursor } = await getList('jobs', { retrying: true }, SAMPLE_JOBS, SAMPLE_SLICES);
  /** @type {Map<string, Job[]>} */
  const byQueue = new Map();
  for (const job of items) byQueue.set(job.queue, [...(byQueue.get(job.queue) ?? []), job]);
  return [...byQueue]
    .sort(([, a], [, b]) => b.length - a.length)
    .map(([name, jobs]) => {
      const { status, error = '' } = jobs[0].history.at(-1) ?? {};
      const count = `${cursor ? 'At least ' : ''}${plural(jobs.length, 'job')} to be retried`;
      const why = cause(status ? `HTTP ${status}` : error, endpointOf(jobs[0]));
      const href = jobsHref({ state: 'retrying', queue: name });
      return { name, href, detail: [`${count}. The first had `, ...why] };
    });
}

/** @returns {Promise<Trouble[]>} */
async function failingSchedules() {
  /** @type {{items: Schedule[]}} */
  const { items } = await getList('schedules', { failing: true }, SAMPLE_SCHEDULES);
  return items.map(({ name, last_failure }) => ({
    name,
    href: hrefOf('schedules', name),
    detail: last_failure
      ? [
          'Its ',
          h('a', { href: hrefOf('jobs', last_failure.job_id) }, 'latest run'),
          ' failed: ',
          ...cause(last_failure.error, ''),
        ]
      : [],
  }));
}

/** @type {(backOff: BackOff) => Trouble} */
function backedOff(backOff) {
  const { scope, host, path = '', for_ms, next_probe_at } = backOff;
  // A URL may leave out the port, and a * stands for a part of the path that is not shown.
  const q = host.replace(/:(80|443)$/, '') + path.split('*')[0];
  return {
    name: scope === 'host' ? `${host} (whole host)` : host + path,
    href: jobsHref({ state: 'all', q }),
    detail: [
      ...cause(lastAnswer(backOff), ''),
      ` for ${duration(for_ms)}, with the next probe `,
      countdown(next_probe_at),
    ],
  };
}

/**
 * @param {string} queue
 * @returns {Promise<Child>} What holds its first job, unless that has just gone.
 */
async function whyOverdue(queue) {
  const [first] = (await getList('jobs', { queue, state: 'scheduled' }, 1)).items;
  const job = first && (await findJob(first.id));
  return job && heldBy(job);
}

/** @type {(queues: Queue[]) => Promise<Trouble[]>} */
const overdueQueues = (queues) =>
  Promise.all(
    queues
      .filter(({ overdue_ms }) => overdue_ms >= OVERDUE_MS)
      .sort((a, b) => Number(a.paused) - Number(b.paused) || b.overdue_ms - a.overdue_ms)
      .map(async ({ name, overdue_ms }, rank) => {
        const why = rank < SHOWN_OF_A_KIND && (await whyOverdue(name));
        return {
          name,
          href: jobsHref({ state: 'scheduled', queue: name, to: new Date(now()).toISOString() }),
          detail: [`Its first job is ${duration(overdue_ms)} late`, why && '. ', why],
        };
      }),
  );

/**
 * @param {{label: string, tone: string, verb: string, all: string}} kind
 * @param {Trouble[]} troubles
 * @returns {HTMLElement[]}
 */
function items({ label, tone, verb, all }, troubles) {
  const shown = troubles.slice(0, SHOWN_OF_A_KIND);
  const rest = troubles.slice(SHOWN_OF_A_KIND).map(({ name }) => name);
  if (rest.length > 0) {
    const names = rest.slice(0, 2 * SHOWN_OF_A_KIND).join(', ');
    const detail = [names, rest.length > 2 * SHOWN_OF_A_KIND && ', …'];
    shown.push({ name: `${number(rest.length)} more`, href: all, detail });
  }
  return shown.map(({ name, href, detail }) =>
    h(
      'li',
      { 'data-key': `${label} ${name}` },
      badge(label, tone),
      h('p', {}, h('a', { href }, name), ' ', ...detail),
      h('a', { href, 'aria-label': `${verb}: ${name}` }, verb),
    ),
  );
}

const KINDS = [
  { label: 'failed', tone: 'failed', verb: 'Dead letters', all: '#/dead-letters' },
  { label: 'schedule', tone: 'failed', verb: 'Edit', all: '#/schedules?failing=true' },
  { label: 'backed off', tone: 'paused', verb: 'Jobs', all: '#/jobs?state=retrying' },
  { label: 'retrying', tone: 'paused', verb: 'Jobs', all: '#/jobs?state=retrying' },
  { label: 'overdue', tone: 'paused', verb: 'Jobs', all: '#/queues' },
];

/** @returns {(queues: Queue[], backOffs: BackOff[]) => Promise<HTMLElement|false>} */
export function attentionReader() {
  const getDeadLetters = sparingly(() => call('GET', '/dead-letters'));
  const [getSchedules, getRetrying] = [failingSchedules, retryingQueues].map(sparingly);
  return async (queues, backOffs) => {
    const found = await Promise.all([
      failedQueues(queues, getDeadLetters),
      getSchedules(),
      backOffs.map(backedOff),
      getRetrying(),
      overdueQueues(queues),
    ]);
    const list = found.flatMap((troubles, i) => items(KINDS[i], troubles));
    if (list.length > 0)
      return card('Needs attention', null, h('ol', { class: 'troubles' }, ...list));
    return queues.length > 0 && card('Nothing needs attention', badge('all clear', 'succeeded'));
  };
}
