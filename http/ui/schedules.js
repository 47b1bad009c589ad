// The list of schedules, with their next runs.
import { pauseButton } from './actions.js';
import { call, getList } from './api.js';
import { confirmChange } from './dialog.js';
import { h, patch } from './dom.js';
import { dateTime, plural } from './format.js';
import { badge, countdown, empty, heading, hrefOf, pager, table } from './widgets.js';

/**
 * @import { Schedule } from './api.js'
 * @import { Page } from './widgets.js'
 */

const PAGE_SIZE = 25;
const RUNS_SHOWN = 2;
const COLUMNS = ['Schedule', 'Status', 'Repeats', 'Last run', 'Next runs', 'Actions'];

/**
 * @param {Schedule} schedule
 * @returns {HTMLElement}
 */
function status({ paused, next_runs, last_failure }) {
  if (paused) return badge('paused');
  if (next_runs.length === 0) return badge('ended', 'cancelled');
  if (!last_failure) return badge('active', 'succeeded');
  const { job_id, error } = last_failure;
  const cause = h('a', { class: 'cause', href: hrefOf('jobs', job_id) }, error);
  return h('div', {}, badge('failing', 'failed'), h('small', {}, cause));
}

/**
 * @param {Schedule} schedule
 * @returns {HTMLElement}
 */
function repeats({ cron, every, timezone, jitter, start_at, end_at, warnings }) {
  const notes = [
    cron && timezone,
    jitter && `up to ${jitter} later`,
    start_at && `from ${dateTime(start_at)}`,
    end_at && `until ${dateTime(end_at)}`,
  ];
  return h(
    'div',
    {},
    cron ? h('code', {}, cron) : `every ${every}`,
    ...notes.map((note) => note && h('small', {}, note)),
    ...warnings.map((text) => h('small', {}, h('strong', {}, 'Warning: '), `${text}.`)),
  );
}

/**
 * @param {Schedule} schedule
 * @returns {HTMLElement}
 */
function lastRun({ last_job_id, last_run_at, last_state, skipped_runs }) {
  return h(
    'div',
    {},
    last_job_id && last_run_at
      ? h('a', { href: hrefOf('jobs', last_job_id) }, countdown(last_run_at))
      : 'never',
    last_state && h('small', {}, badge(last_state)),
    skipped_runs > 0 && h('small', {}, `${plural(skipped_runs, 'run')} skipped`),
  );
}

/**
 * @param {Schedule} schedule
 * @returns {HTMLElement}
 */
function runButton({ name }) {
  const body = [h('p', {}, 'This creates one extra job. The next run stays where it is.')];
  const onclick = () =>
    confirmChange({ title: `Run ${name} now?`, body, verb: 'Run now' }, async () => {
      const job = await call('POST', `/schedules/${encodeURIComponent(name)}/run`);
      return `Created the job ${job.id}.`;
    });
  return h('button', { 'aria-label': `Run ${name} now`, onclick }, 'Run now');
}

/**
 * @param {Schedule} schedule
 * @returns {import('./dom.js').Child[]}
 */
function cells(schedule) {
  const { name, paused, job, next_runs } = schedule;
  const runs = next_runs.slice(0, RUNS_SHOWN).map((run) => h('li', {}, dateTime(run)));
  const edit = { class: 'button', href: hrefOf('schedules', name), 'aria-label': `Edit ${name}` };
  return [
    h('div', {}, h('strong', {}, name), h('small', {}, job.url ?? `queue ${job.queue}`)),
    status(schedule),
    repeats(schedule),
    lastRun(schedule),
    h(
      'div',
      {},
      !paused && next_runs.length > 0 && countdown(next_runs[0]),
      h('ol', { class: 'runs' }, ...runs),
    ),
    h(
      'div',
      { class: 'actions' },
      runButton(schedule),
      h('a', edit, 'Edit'),
      pauseButton('schedule', schedule),
    ),
  ];
}

/**
 * @param {URLSearchParams} query
 * @returns {Page}
 */
export function schedulesPage(query) {
  const [cursor, failing] = [query.get('cursor'), query.get('failing')];
  const live = h('div', { class: 'card list' });
  const add = h('a', { class: 'button', href: '#/new-schedule' }, 'New schedule');
  const title = failing ? 'Failing schedules' : 'Schedules';
  return {
    title,
    content: [heading(title, add), live],
    async refresh() {
      const page = await getList('schedules', { cursor, failing }, PAGE_SIZE);
      const rows = page.items.map((schedule) => ({ key: schedule.name, cells: cells(schedule) }));
      const none = failing
        ? empty('None found', h('a', { href: '#/schedules' }, 'See all schedules'))
        : empty('No schedules yet', 'A schedule creates a job at each of its runs.');
      patch(
        live,
        rows.length > 0 ? table(COLUMNS, rows) : none,
        pager('#/schedules', { cursor, failing }, page.cursor),
      );
    },
  };
}
