// Failed jobs, grouped by queue, endpoint and last error.
import { call, sparingly, withQuery } from './api.js';
import { deleteMatching, retryMatching } from './bulk.js';
import { reporting } from './dialog.js';
import { h, patch } from './dom.js';
import { number } from './format.js';
import { button, countdown, empty, heading, hrefOf, jobsHref, table } from './widgets.js';

/**
 * @import { DeadLetters, Group } from './api.js'
 * @import { Page } from './widgets.js'
 */

const COLUMNS = ['Error and endpoint', 'Queue', 'Jobs', 'Last failure', 'Actions'];

/**
 * @param {Group} group
 * @returns {{key: string, cells: import('./dom.js').Child[]}}
 */
function row({ queue, endpoint, error, count, first_at, last_at, sample_id }) {
  const filter = { state: 'failed', queue, endpoint, error };
  return {
    key: JSON.stringify(filter),
    cells: [
      h(
        'div',
        {},
        h('a', { class: 'cause', href: jobsHref(filter) }, h('strong', {}, error || 'No attempt')),
        h('small', {}, endpoint ? h('code', {}, endpoint) : 'Claimed by pull workers'),
      ),
      queue,
      h('a', { href: jobsHref(filter) }, number(count)),
      h(
        'div',
        {},
        h('a', { href: hrefOf('jobs', sample_id) }, countdown(last_at)),
        count > 1 && h('small', {}, 'first ', countdown(first_at)),
      ),
      h(
        'div',
        { class: 'actions' },
        button(
          'Retry',
          reporting(() => retryMatching(filter)),
        ),
        button(
          'Delete',
          reporting(() => deleteMatching(filter)),
          'danger',
        ),
      ),
    ],
  };
}

/**
 * @param {URLSearchParams} query
 * @returns {Page}
 */
export function deadLettersPage(query) {
  const queue = query.get('queue') || null;
  const title = queue ? `Dead letters of ${queue}` : 'Dead letters';
  const links = h(
    'div',
    { class: 'actions' },
    queue && h('a', { class: 'button', href: '#/dead-letters' }, 'All queues'),
    h('a', { class: 'button', href: jobsHref({ state: 'failed', queue }) }, 'List the jobs'),
  );
  const live = h('div', { class: 'card list' });
  /** @type {() => Promise<DeadLetters>} */
  const read = sparingly(() => call('GET', withQuery('/dead-letters', { queue })));
  return {
    title,
    content: [heading(title, links), live],
    async refresh() {
      const { groups, count, partial } = await read();
      const grouped = number(groups.reduce((sum, group) => sum + group.count, 0));
      patch(
        live,
        partial &&
          count > 0 &&
          h(
            'p',
            {},
            `These groups count ${grouped} recent jobs. There are more failed jobs than that.`,
          ),
        groups.length > 0
          ? table(COLUMNS, groups.map(row))
          : empty(
              'No dead letters',
              'A job whose attempts run out is kept here, to retry or delete.',
            ),
      );
    },
  };
}
