// Finding jobs, and selecting some to change.
import { jobActions } from './actions.js';
import { STATES, countJobs, endpointOf, findJob, getList, getQueues, now } from './api.js';
import { deleteMatching, retryMatching, selectionButtons } from './bulk.js';
import { reporting } from './dialog.js';
import { h, patch } from './dom.js';
import { number } from './format.js';
import { VIEWS, describe, filterIn, toQuery } from './job_filter.js';
import {
  answerBadge,
  badge,
  button,
  countdown,
  empty,
  field,
  form,
  heading,
  jobLink,
  jobsHref,
  pager,
  table,
} from './widgets.js';

/**
 * @import { Job, Queue } from './api.js'
 * @import { Child } from './dom.js'
 * @import { Filter } from './job_filter.js'
 * @import { Page } from './widgets.js'
 */

const PAGE_SIZE = 25;

/** @type {Record<string, string>} */
const MEANINGS = {
  scheduled: 'Jobs wait here until they are due.',
  retrying: 'A job is here between a failed attempt and its next.',
  running: 'A job is here while an attempt is in flight.',
  succeeded: 'A job is here once its receiver has answered 2xx.',
  failed: 'A job lands here when its attempts run out, and can be retried.',
  cancelled: 'A job is here once it has been cancelled.',
  expired: 'A job lands here if it could not start within its expires_after.',
  all: 'Jobs of every state are listed here.',
};

/**
 * Jobs are counted by queue and state only.
 * @param {Filter} filter
 * @param {Queue[]} queues
 * @returns {HTMLElement[]}
 */
function tabLinks(filter, queues) {
  const countable = queues.length > 0 && !describe({ ...filter, queue: null });
  const counted = queues.filter(({ name }) => !filter.queue || name === filter.queue);
  return VIEWS.map((view) => {
    const state = STATES.find((name) => name === view);
    return h(
      'a',
      {
        id: `tab-${view}`,
        href: jobsHref({ ...filter, state: view }),
        'aria-current': view === filter.state && 'true',
      },
      `${view} `,
      countable && state && h('small', {}, number(countJobs(counted, state))),
    );
  });
}

/**
 * @param {Filter} filter
 * @param {string|null} state The tab that was chosen. Without one, a search covers all.
 * @returns {HTMLElement}
 */
function searchForm(filter, state) {
  const placeholder = 'Text in the id, URL or last error';
  const q = h('input', { name: 'q', value: filter.q, placeholder });
  const [queue, tag, key] = /** @type {const} */ (['queue', 'tag', 'key']).map((name) =>
    h('input', { name, value: filter[name], placeholder: 'Any' }),
  );
  const fields = [field('Search', q), field('Queue', queue), field('Tag', tag), field('Key', key)];
  const submit = () => {
    const typed = [q, queue, tag, key].map(({ name, value }) => [name, value.trim() || null]);
    location.hash = jobsHref({ ...filter, state, ...Object.fromEntries(typed) });
  };
  return h('div', { class: 'search' }, form(fields, [h('button', { id: 'find' }, 'Find')], submit));
}

/**
 * @param {Filter} filter
 * @returns {Child} The parts of it that the form has no field for.
 */
function otherFilters({ endpoint, error, from, to, ...rest }) {
  const text = describe({ state: rest.state, endpoint, error, from, to });
  return text && h('p', {}, `Only jobs ${text}. `, h('a', { href: jobsHref(rest) }, 'Show all'));
}

/**
 * @param {Job} job
 * @param {Filter} filter
 * @param {HTMLElement} checkbox
 * @param {boolean} live Whether the row follows the job, and so may offer to change it.
 * @returns {Child[]}
 */
function cells(job, filter, checkbox, live) {
  const last = job.history.at(-1);
  const sameEndpoint = { href: jobsHref({ ...filter, endpoint: endpointOf(job) }), class: 'quiet' };
  /** @type {(text: string, more: Partial<Filter>) => HTMLElement} */
  const tag = (text, more) =>
    h('a', { class: 'tag', href: jobsHref({ state: filter.state, ...more }) }, text);
  return [
    h(
      'div',
      { class: 'pick' },
      checkbox,
      h(
        'div',
        {},
        jobLink(job.id),
        h('small', { class: 'clipped' }, job.url && h('a', sameEndpoint, job.url)),
      ),
    ),
    job.queue ?? '–',
    h(
      'div',
      { class: 'tags' },
      job.key && tag(`key ${job.key}`, { queue: job.queue, key: job.key }),
      ...(job.tags ?? []).map((text) => tag(text, { tag: text })),
    ),
    h(
      'div',
      {},
      filter.state === 'all' && badge(job.state),
      ' ',
      countdown(job.finished_at ?? job.run_at),
    ),
    h('div', {}, `${job.attempts} `, last && job.state !== 'succeeded' && answerBadge(last)),
    h('div', { class: live ? null : 'held' }, jobActions(job)),
  ];
}

/**
 * @param {Filter} filter
 * @param {boolean} more Whether the search has jobs left to look at.
 * @returns {HTMLElement}
 */
function nothingFound(filter, more) {
  const { state } = filter;
  const jobs = state === 'all' ? 'jobs' : `${state} jobs`;
  if (more) return empty('None so far', 'There are more jobs to search. Go on with the next page.');
  const clear = h('a', { href: jobsHref({ state }) }, 'clear the filters');
  return describe(filter)
    ? empty(`No ${jobs} match`, 'Try another state, or ', clear, '.')
    : empty(
        `No ${jobs}`,
        `${MEANINGS[state]} `,
        state === 'scheduled' && h('a', { href: '#/new' }, 'Create a job'),
      );
}

/** @type {(filter: Filter) => boolean} Retrying all of these sends none early. */
const isOverdue = ({ state, to }) => state === 'scheduled' && Date.parse(to ?? '') <= now();

/** @type {(filter: Filter) => Child[]} */
const matchingButtons = (filter) => [
  (['failed', 'retrying'].includes(filter.state) || isOverdue(filter)) &&
    button(
      'Retry all',
      reporting(() => retryMatching(filter)),
    ),
  filter.state === 'failed' &&
    button(
      'Delete all',
      reporting(() => deleteMatching(filter)),
      'danger',
    ),
];

/** The rows of one page. They stand still while any is selected, so that none slips away unseen. */
class JobList {
  element = h('div', { class: 'card list' });
  /** @type {{items: Job[], cursor: string|null}} */
  #page = { items: [], cursor: null };
  /** @type {Job[]} */
  #selected = [];

  /**
   * @param {Filter} filter
   * @param {string|null} cursor
   * @param {string} timeColumn
   */
  constructor(filter, cursor, timeColumn) {
    this.filter = filter;
    this.cursor = cursor;
    this.columns = ['Job', 'Queue', 'Tags', timeColumn, 'Attempts', 'Actions'];
  }

  /** @param {{items: Job[], cursor: string|null}} page */
  show(page) {
    if (this.#selected.length === 0) this.#page = page;
    this.#draw();
  }

  /** @param {Job[]} jobs */
  #select(jobs) {
    this.#selected = jobs;
    this.#draw();
  }

  /**
   * @param {string} label
   * @param {Job[]} jobs
   * @returns {HTMLElement}
   */
  #checkbox(label, jobs) {
    const checked = jobs.every((job) => this.#selected.includes(job));
    const others = this.#selected.filter((job) => !jobs.includes(job));
    const onclick = () => this.#select(checked ? others : [...others, ...jobs]);
    return h('input', { type: 'checkbox', 'aria-label': label, checked, onclick });
  }

  #draw() {
    const { filter, cursor } = this;
    const { items, cursor: next } = this.#page;
    const count = this.#selected.length;
    const rows = items.map((job) => ({
      key: job.id,
      cells: cells(job, filter, this.#checkbox(`Select ${job.id}`, [job]), count === 0),
    }));
    const toolbar = h(
      'div',
      { class: 'actions toolbar' },
      this.#checkbox('Select this page', items),
      h('small', {}, count > 0 ? `${count} selected. The list stands still.` : 'Select this page'),
      ...selectionButtons(this.#selected, () => this.#select([])),
    );
    patch(
      this.element,
      otherFilters(filter),
      rows.length > 0 && toolbar,
      rows.length > 0 ? table(this.columns, rows) : nothingFound(filter, next !== null),
      pager('#/jobs', { ...filter, cursor }, next),
    );
  }
}

/**
 * @param {URLSearchParams} query
 * @returns {Page}
 */
export function jobsPage(query) {
  const [filter, cursor] = [filterIn(query), query.get('cursor') || null];
  const pending = ['scheduled', 'retrying', 'running'].includes(filter.state);
  const list = new JobList(
    filter,
    cursor,
    filter.state === 'all' ? 'State' : pending ? 'Due' : 'Ended',
  );
  const order = pending ? 'asc' : 'desc';
  const read = () => getList('jobs', { ...toQuery(filter), cursor, order }, PAGE_SIZE);
  const tabs = h('nav', { class: 'tabs', 'aria-label': 'States' }, ...tabLinks(filter, []));
  const bulk = h('div', { class: 'actions' });
  const exact = h('p', { hidden: true });
  return {
    title: 'Jobs',
    content: [
      heading('Jobs', bulk),
      searchForm(filter, query.get('state')),
      exact,
      tabs,
      list.element,
    ],
    async refresh() {
      const [page, queues, named] = await Promise.all([
        read(),
        getQueues(),
        filter.q && findJob(filter.q),
      ]);
      patch(exact, named && 'A job has this id: ', named && jobLink(named.id));
      exact.hidden = !named;
      patch(tabs, ...tabLinks(filter, queues));
      patch(bulk, ...(page.items.length > 0 ? matchingButtons(filter) : []));
      list.show(page);
    },
  };
}
