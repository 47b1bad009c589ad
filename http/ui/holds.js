// Why a job that is due has not started, in words.
import { h } from './dom.js';
import { countdown, jobLink } from './widgets.js';

/** @import { BackOff, Job } from './api.js' */

/** @type {Record<string, string>} */
const REASONS = {
  paused: 'The queue is paused',
  rate: 'The queue’s rate is the limit',
  concurrency: 'The queue’s concurrency is the limit',
  key_rate: 'The queue’s key_rate is the limit',
  key_concurrency: 'The queue’s key_concurrency is the limit',
  back_off: 'Its endpoint is backed off',
  ordered: 'An earlier job of its key has not ended',
  host_concurrency: 'No slot is free for its host (--host-concurrency)',
  node_concurrency: 'No slot is free on this node (--concurrency)',
  no_url: 'Neither the job nor the queue has a URL',
  pull: 'No worker has claimed it',
};

/** @type {(backOff: BackOff) => string} */
export const lastAnswer = ({ last_error, last_status }) => last_error ?? `HTTP ${last_status}`;

/**
 * @param {Job} job As a GET shows it.
 * @returns {HTMLElement|undefined}
 */
export function heldBy({ held_by, waiting_for }) {
  if (waiting_for) return h('span', {}, 'It waits for ', jobLink(waiting_for), ', of the same key');
  if (!held_by) return undefined;
  const { reason, back_off } = held_by;
  if (!back_off) return h('span', {}, REASONS[reason] ?? reason);
  const { host, path = '', next_probe_at } = back_off;
  const text = `${host}${path} is backed off (${lastAnswer(back_off)}), with the next probe `;
  return h('span', {}, text, countdown(next_probe_at));
}
