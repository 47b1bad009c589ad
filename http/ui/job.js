// One job: where it stands, what it sends, and what came back.
import { jobActions } from './actions.js';
import { exchange, hasCode, jobPath } from './api.js';
import { h, patch } from './dom.js';
import { duration, dateTime, number } from './format.js';
import { heldBy } from './holds.js';
import { FORMATS, bodyOf } from './payload.js';
import { answerBadge, badge, card, countdown, empty, heading, jobsHref } from './widgets.js';

/**
 * @import { Attempt, Callback, Job, Retry } from './api.js'
 * @import { Body } from './payload.js'
 * @import { Page } from './widgets.js'
 */

/**
 * @param {Job} job
 * @returns {HTMLElement}
 */
function standing(job) {
  const time = job.finished_at ?? job.started_at ?? job.run_at;
  const verb = job.finished_at ? 'Ended' : job.started_at ? 'Started' : 'Due';
  return h(
    'div',
    { class: 'card heading' },
    h(
      'div',
      { class: 'standing' },
      badge(job.state),
      job.cancel_requested && badge('cancel requested', 'paused'),
      h('strong', {}, `${verb} `, countdown(time)),
      h('small', {}, dateTime(time)),
    ),
    jobActions(job),
  );
}

/**
 * @param {Retry} retry
 * @returns {string}
 */
const retryDelays = ({ delays, min_delay, max_delay }) =>
  delays?.join(', ') ?? `${min_delay}, doubling up to ${max_delay}`;

/**
 * @param {Callback} [callback]
 * @returns {HTMLElement|undefined}
 */
function callbackFact(callback) {
  if (!callback) return undefined;
  const headers = Object.keys(callback.headers).join(', ');
  return h(
    'span',
    {},
    h('code', {}, callback.url),
    callback.queue && ` in the queue ${callback.queue}`,
    headers && ` with ${headers}`,
  );
}

/**
 * @param {Job} job
 * @returns {HTMLElement}
 */
function details(job) {
  const { state, queue, key, tags = [], retry } = job;
  const tagLinks = tags.map((tag) => h('a', { class: 'tag', href: jobsHref({ state, tag }) }, tag));
  const facts = {
    Request: job.url && h('code', {}, `${job.method} ${job.url}`),
    Headers: Object.keys(job.headers ?? {}).join(', '),
    Queue: queue && h('a', { href: jobsHref({ state, queue }) }, queue),
    Key: key && h('a', { class: 'id', href: jobsHref({ state: 'all', queue, key }) }, key),
    Priority: !!job.priority && String(job.priority),
    'Held by': heldBy(job),
    'Jobs ahead': job.position !== undefined && number(job.position),
    Tags: tags.length > 0 && h('div', { class: 'tags' }, ...tagLinks),
    Created: dateTime(job.created_at),
    Attempts: retry && `${job.attempts} of ${retry.max_attempts}`,
    'Retry after': retry && retryDelays(retry),
    'Stops on': retry?.stop_on && (retry.stop_on.join(', ') || 'No status'),
    Timeout: job.timeout,
    'Expires after': job.expires_after,
    'Debounce max': job.debounce_max,
    'On success': callbackFact(job.on_success),
    'On failure': callbackFact(job.on_failure),
    Trace: job.traceparent && h('code', {}, `${job.traceparent} ${job.tracestate ?? ''}`),
    'Webhook id': job.webhook_id && h('code', {}, job.webhook_id),
  };
  const rows = Object.entries(facts).map(
    ([name, value]) =>
      value && h('div', { 'data-key': name }, h('dt', {}, name), h('dd', {}, value)),
  );
  return card('Details', null, h('dl', {}, ...rows));
}

/**
 * @param {Body} [body]
 * @returns {HTMLElement}
 */
function payload(body) {
  if (!body) return card('Payload', null, empty('None', 'This job sends no body.'));
  return card('Payload', h('small', {}, FORMATS[body.field]), h('pre', { tabindex: 0 }, body.text));
}

/**
 * @param {Attempt} attempt
 * @param {number} ordinal
 * @returns {HTMLElement}
 */
function attemptItem({ started_at, duration_ms, status, response, error }, ordinal) {
  const text = response || error;
  return h(
    'li',
    { 'data-key': ordinal },
    h(
      'div',
      { class: 'actions' },
      h('strong', {}, `Attempt ${ordinal}`),
      answerBadge({ status }),
      h('small', {}, `${dateTime(started_at)}, took ${duration(duration_ms)}`),
    ),
    text && h('pre', {}, text),
  );
}

/**
 * @param {Job} job
 * @returns {HTMLElement}
 */
function history(job) {
  const ended = job.attempts - Number(job.state === 'running');
  const first = Math.max(0, ended - job.history.length) + 1;
  const items = job.history.map((attempt, i) => attemptItem(attempt, first + i));
  return card(
    'Attempts',
    first > 1 && h('small', {}, `the last ${items.length}`),
    items.length > 0
      ? h('ol', { class: 'attempts' }, ...items.reverse())
      : empty('No attempt has ended', 'Each attempt is listed here with its response.'),
  );
}

/**
 * @param {string} id
 * @returns {Page}
 */
export function jobPage(id) {
  const live = h('div', { class: 'stack' });
  return {
    title: id,
    content: [heading(id), live],
    async refresh() {
      try {
        const { text } = await exchange('GET', jobPath(id));
        const job = JSON.parse(text);
        const columns = h('div', { class: 'columns' }, details(job), payload(bodyOf(text)));
        patch(live, standing(job), columns, history(job));
      } catch (error) {
        if (!hasCode(error, 'not_found')) throw error;
        const back = h('a', { href: '#/jobs' }, 'See all jobs');
        patch(
          live,
          empty('No job has this id', 'It is deleted, past its retention, or never was. ', back),
        );
      }
    },
  };
}
