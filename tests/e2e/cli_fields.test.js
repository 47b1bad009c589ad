// The command line keeps up with the OpenAPI document.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';

import { clientOf, newFile } from './support/client.js';
import { embeddedOnly, startBoth, startReceiver } from './support/harness.js';

const { schemas } = JSON.parse(readFileSync('http/api/openapi.json', 'utf8')).components;

// All the fields of a schema. Those of a nested object come as `retry.delays`.
function fieldsOf(schema) {
  if (schema.$ref) return fieldsOf(schemas[schema.$ref.split('/').pop()]);
  const parts = ['allOf', 'anyOf', 'oneOf'].flatMap((key) => schema[key] ?? []);
  const own = Object.entries(schema.properties ?? {}).flatMap(([name, value]) => {
    const inner = fieldsOf(value);
    return inner.length > 0 ? inner.map((field) => `${name}.${field}`) : [name];
  });
  return [...new Set([...own, ...parts.flatMap(fieldsOf)])];
}

const secret = `whsec_${btoa('a queue has a secret of its own')}`;

// For each field: the options that set it, and the value that `show` must then have for it.
const samplesFor = (url) => ({
  id: [['--id', 'own'], 'own'],
  url: [['--url', `${url}/own`], `${url}/own`],
  headers: [['--header', 'A: 1', '--header', 'B: 2'], /^headers\.A +\*+\nheaders\.B /m],
  timeout: [['--timeout', '7'], '7s'],
  'retry.max_attempts': [['--max-attempts', '7'], '7'],
  'retry.min_delay': [['--min-delay', '7s'], '7s'],
  'retry.max_delay': [['--max-delay', '7h'], '7h'],
  'retry.delays': [['--delays', '7s, 1m'], /^retry\.delays +7s\n +1m$/m],
  'retry.stop_on': [['--stop-on', '404,5xx'], /^retry\.stop_on +5xx\n +404$/m],
  ...Object.fromEntries(
    ['success', 'failure'].flatMap((end) => {
      const callback = [`--on-${end}`, `${url}/${end}`];
      return [
        [`on_${end}.url`, [callback, `${url}/${end}`]],
        [`on_${end}.queue`, [[`--on-${end}-queue`, 'back', ...callback], 'back']],
        [`on_${end}.headers`, [[...callback, `--on-${end}-header`, 'A: 1'], /\.headers\.A /]],
      ];
    }),
  ),
  payload: [['--payload', '{"n":\n1.0}'], '{"n":1.0}'],
  body: [['--body', `@${newFile('a letter')}`], 'a letter'],
  body_base64: [['--body-file', newFile(Buffer.from([0, 255]))], 'AP8='],
  queue: [['--queue', 'mail'], 'mail'],
  method: [['--method', 'put'], 'PUT'],
  tags: [['--tag', 'a', '--tag', 'b'], /^tags +a\n +b$/m],
  key: [['--key', 'customer-7'], 'customer-7'],
  priority: [['--priority', '-7'], '-7'],
  expires_after: [['--expires-after', '7h'], '7h'],
  delay: [['--in', '7.5h'], /^run_at +in 7h /m],
  delay_ms: [['--in', '27000000ms'], /^run_at +in 7h /m],
  run_at: [['--at', '2031-01-05T09:00Z'], /^run_at .*2031-01-05T09:00/m],
  timezone: [['--at', '2031-01-05 09:00', '--timezone', 'Asia/Tokyo'], /2031-01-05T00:00/],
  on_conflict: [['--id', 'own', '--on-conflict', 'replace', '--tag', 'new'], /^tags +new$/m],
  debounce_max: [['--on-conflict', 'later', '--debounce-max', '7m'], '7m'],

  paused: [['--paused'], 'true'],
  pull: [['--pull', 'true'], 'true'],
  ordered: [['--ordered'], 'true'],
  rate: [['--rate', '7/m'], '7/m'],
  concurrency: [['--concurrency', '7'], '7'],
  key_rate: [['--key-rate', '7/s'], '7/s'],
  key_concurrency: [['--key-concurrency', '7'], '7'],
  signing_secret: [['--signing-secret-file', newFile(`# Ours\r\n${secret}\r\n`)], '***'],
});

function assertShows(output, field, expected) {
  if (typeof expected !== 'string') return assert.match(output, expected);
  const line = output.split('\n').find((text) => text.startsWith(`${field} `));
  assert.equal(line?.slice(field.length).trim(), expected, `${field} in\n${output}`);
}

test('every field has an option, and is shown', embeddedOnly, async (t) => {
  const { daemon, url } = await startBoth(t);
  const run = clientOf(daemon);
  const samples = samplesFor(url);
  const sampleOf = (field, all = samples) => all[field] ?? assert.fail(`${field} has no option`);
  const inExportsOnly = (field) => field.endsWith('payload_text');

  await t.test('of a job', async () => {
    for (const name of ['default', 'mail']) await daemon.setQueue(name, { paused: true });
    for (const field of fieldsOf(schemas.NewJob).filter((name) => !inExportsOnly(name))) {
      const [options, expected] = sampleOf(field);
      const { id } = JSON.parse(await run(0, 'add', '--json', ...options, ...(field === 'url' ? [] : [url])));
      assertShows(await run(0, 'show', id), field, expected);
    }
  });

  await t.test('of a queue', async () => {
    for (const field of fieldsOf(schemas.QueueSettings)) {
      const [options, expected] = sampleOf(field);
      await run(0, 'queues', 'set', field, ...options);
      assertShows(await run(0, 'queues', 'show', field), field, expected);
    }
  });

  await t.test('of a schedule', async () => {
    const own = {
      cron: [['--cron', '0 9 29 2 *'], '0 9 29 2 *'],
      every: [[], '1d'],
      timezone: [['--timezone', 'Asia/Tokyo'], 'Asia/Tokyo'],
      jitter: [['--jitter', '7m'], '7m'],
      start_at: [['--start-at', '+7.5h'], /^start_at +in 7h /m],
      end_at: [['--end-at', '2031-01-05T09:00Z'], /^end_at .*2031-01-05T09:00/m],
      missed: [['--missed', 'skip'], 'skip'],
      overlap: [['--overlap', 'replace'], 'replace'],
      paused: [['--paused'], 'true'],
    };
    const help = await run(0, 'schedules', '--help');
    for (const field of fieldsOf(schemas.ScheduleSettings).filter((name) => !inExportsOnly(name))) {
      if (field.startsWith('job.')) {
        const [[option]] = sampleOf(field.slice('job.'.length));
        assert.ok(help.includes(`\n  ${option} `), option);
        continue;
      }
      const [options, expected] = sampleOf(field, own);
      const timing = field === 'cron' ? [] : ['--every', '1d'];
      await run(0, 'schedules', 'set', field, url, '--key', 'k', ...timing, ...options);
      const output = await run(0, 'schedules', 'show', field);
      assertShows(output, field, expected);
      assertShows(output, 'job.key', 'k');
    }
  });

  await t.test('of the filters', async () => {
    const help = await run(0, 'delete', '--help');
    for (const field of fieldsOf(schemas.Selection).filter((name) => name !== 'ids')) {
      assert.ok(help.includes(`\n  --${field === 'q' ? 'search' : field.replace('_', '-')} `), field);
    }
  });

  await t.test('that only the daemon sets', async () => {
    await daemon.setQueue('inorder', { ordered: true, pull: true });
    for (const id of ['first', 'second']) await daemon.create({ id, queue: 'inorder', key: 'k' });
    await daemon.claim('inorder', { wait: '60s', lease: '1h' });
    assertShows(await run(0, 'show', 'second'), 'waiting_for', 'first');
    assert.doesNotMatch(await run(0, 'show', 'second', '--no-position'), /position/);
    for (const id of ['first', 'second']) {
      const output = await run(0, 'show', id);
      const unshown = Object.entries((await daemon.get(id)).body).filter(
        ([name, value]) =>
          !['history', 'headers', 'tags'].includes(name) &&
          value !== null &&
          !new RegExp(`^${name}[ .]`, 'm').test(output),
      );
      assert.deepEqual(unshown, []);
    }
  });

  await t.test('and trace context goes in the headers of the request', async () => {
    const server = await startReceiver(t, (response) => response.end('{}'));
    const traceparent = '00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01';
    await clientOf(server)(0, 'add', url, '--traceparent', traceparent, '--tracestate', 'a=1');
    const [{ headers }] = server.arrivals;
    assert.deepEqual([headers.traceparent, headers.tracestate], [traceparent, 'a=1']);
    await run(2, 'add', url, '--traceparent', 'a\r\nb: c');
  });

  await t.test("setting one member of a queue's retry keeps the others", async () => {
    const retryAfter = async (...options) =>
      JSON.parse(await run(0, 'queues', 'set', 'kept', '--json', ...options)).retry;
    await retryAfter('--max-attempts', '3', '--min-delay', '5s');
    assert.deepEqual(await retryAfter('--stop-on', ''), { max_attempts: 3, min_delay: '5s', stop_on: [] });
    assert.deepEqual(await retryAfter('--delays', '1m', '--stop-on', 'none'), { max_attempts: 3, delays: ['1m'] });
    assert.deepEqual(await retryAfter('--max-attempts', 'none'), { delays: ['1m'] });
    await run(0, 'queues', 'set', 'kept', '--signing-secret', secret, '--on-failure', url);
    await run(0, 'queues', 'set', 'kept', '--signing-secret', 'none', '--on-failure', 'none');
    assert.doesNotMatch(await run(0, 'queues', 'show', 'kept'), /signing_secret|on_failure/);
  });
});
