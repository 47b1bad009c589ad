// Which jobs a page lists or a bulk change takes: in the address, in the API and in words.
import { STATES } from './api.js';
import { dateTime } from './format.js';

/**
 * @import { Query } from './api.js'
 * @typedef {{state: string} & Partial<Record<keyof PHRASES, string|null>>} Filter
 */

/** The tabs of the list: each state, the scheduled jobs that have had an attempt, and all. */
export const VIEWS = [STATES[0], 'retrying', ...STATES.slice(1), 'all'];

/** @satisfies {Record<string, (value: string) => string>} */
const PHRASES = {
  queue: (value) => `in the queue “${value}”`,
  tag: (value) => `with the tag “${value}”`,
  key: (value) => `with the key “${value}”`,
  q: (value) => `that match “${value}”`,
  endpoint: (value) => (value ? `for ${value}` : 'without a URL'),
  error: (value) => (value ? `with the last error “${value}”` : 'without an error'),
  from: (value) => `from ${dateTime(value)}`,
  to: (value) => `up to ${dateTime(value)}`,
};

const NAMES = /** @type {(keyof PHRASES)[]} */ (Object.keys(PHRASES));

/**
 * An empty endpoint or error is a filter: it chooses the jobs that have none.
 * @param {URLSearchParams} query
 * @returns {Filter}
 */
export function filterIn(query) {
  const given = NAMES.map((name) => [name, query.get(name)]).filter(
    ([name, value]) => value || (value === '' && (name === 'endpoint' || name === 'error')),
  );
  const fallback = query.get('q') ? 'all' : 'scheduled';
  const state = VIEWS.find((view) => view === query.get('state')) ?? fallback;
  return { state, ...Object.fromEntries(given) };
}

/** @type {(filter: Filter) => Query} */
export function toQuery({ state, ...rest }) {
  if (state === 'all') return rest;
  return state === 'retrying' ? { ...rest, state: 'scheduled', retrying: true } : { ...rest, state };
}

/** @type {(filter: Filter) => string} All but its state. Empty if there is nothing else. */
export const describe = (filter) =>
  NAMES.flatMap((name) => {
    const value = filter[name];
    return value == null ? [] : [PHRASES[name](value)];
  }).join(' ');
