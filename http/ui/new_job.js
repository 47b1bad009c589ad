// The form for a new job.
import { exchange, jobPath } from './api.js';
import { notify } from './dialog.js';
import { h } from './dom.js';
import { withPayload } from './payload.js';
import { whenFields } from './when.js';
import { field, form, heading } from './widgets.js';

const METHODS = ['POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'GET', 'HEAD'];

/** @type {(text: string, separator: string) => string[]} */
const split = (text, separator) =>
  text
    .split(separator)
    .map((part) => part.trim())
    .filter(Boolean);

/**
 * @param {string} text
 * @returns {Record<string, string>}
 */
function parseHeaders(text) {
  const pairs = split(text, '\n').map((line) => {
    const match = /^([^:\s]+)\s*:\s*(.*)$/.exec(line);
    if (!match) throw new Error(`Write the header “${line}” as Name: value.`);
    return match.slice(1);
  });
  const headers = Object.fromEntries(pairs);
  if (Object.keys(headers).length < pairs.length) throw new Error('Give each header only once.');
  return headers;
}

/** @returns {import('./widgets.js').Page} */
export function newJobPage() {
  const when = whenFields(['delay', 'run_at']);
  const url = h('input', { name: 'url', inputmode: 'url', placeholder: 'https://' });
  const method = h('select', { name: 'method' }, ...METHODS.map((name) => h('option', {}, name)));
  const format = h('select', { name: 'format' }, h('option', {}, 'JSON'), h('option', {}, 'Text'));
  const payload = h('textarea', { name: 'payload', rows: 5, placeholder: '{"order": 1042}' });
  const headers = h('textarea', { name: 'headers', rows: 2 });
  const [id, queue, tags, attempts, timeout, expiry] = [
    'id',
    'queue',
    'tags',
    'retry.max_attempts',
    'timeout',
    'expires_after',
  ].map((name) => h('input', { name }));
  attempts.type = 'number';

  /** @returns {string} */
  function request() {
    const texts = [id, url, queue, timeout, expiry].map(({ name, value }) => [
      name,
      value.trim() || undefined,
    ]);
    const job = {
      ...Object.fromEntries(texts),
      ...when.read(),
      method: method.value,
      tags: split(tags.value, ','),
      headers: parseHeaders(headers.value),
      retry: attempts.value ? { max_attempts: attempts.valueAsNumber } : undefined,
    };
    if (payload.value === '') return JSON.stringify(job);
    return format.value === 'JSON'
      ? withPayload(job, payload.value)
      : JSON.stringify({ ...job, body: payload.value });
  }

  /** @returns {Promise<void>} */
  async function create() {
    const { status, text } = await exchange('POST', '/jobs', request());
    const job = JSON.parse(text);
    notify(
      status === 201 ? `Created ${job.id}.` : `${job.id} already existed, so nothing was created.`,
    );
    location.hash = jobPath(job.id);
  }

  /** @type {(...fields: HTMLElement[]) => HTMLElement} */
  const pair = (...fields) => h('div', { class: 'pair' }, ...fields);
  const fields = [
    field('URL', url, 'May be left out if the queue has one, or is a pull queue'),
    when.element,
    field('Payload', payload, 'Sent exactly as you write it'),
    pair(
      field('Id', id, 'Optional. With one, sending this twice makes one job'),
      field('Queue', queue, '“default” otherwise'),
    ),
    field('Tags', tags, 'With commas between'),
    h(
      'details',
      {},
      h('summary', {}, 'More options'),
      pair(field('Method', method), field('Body format', format)),
      field('Headers', headers, 'Name: value, one on each line'),
      pair(
        field('Attempts at most', attempts),
        field('Timeout', timeout),
        field('Expires after', expiry),
      ),
    ),
  ];
  const submit = h('button', { class: 'primary' }, 'Create job');
  return {
    title: 'New job',
    content: [
      h(
        'div',
        { class: 'narrow' },
        heading('New job'),
        h('div', { class: 'card' }, form(fields, [submit], create)),
      ),
    ],
  };
}
