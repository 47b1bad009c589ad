// retry.stop_on, debounce_max and trace context.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import {
  assertRefused,
  embeddedOnly,
  inParallel,
  startBoth,
  startDaemon,
  startReceiver,
  statusFromPath,
  times,
  until,
} from './support/harness.js';
import { PATIENT, startNodes } from './support/nodes.js';
import { startAlone } from './support/redis.js';

const traceparent = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01';
const trace = { traceparent, tracestate: 'a=1, b@c=2' };
const traceOf = ({ traceparent, tracestate }) => ({ traceparent, tracestate });
const later = { on_conflict: 'later' };
const at = (job) => Date.parse(job.run_at);

test('options of a job', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, statusFromPath);
  const sent = (id) => arrivals.filter((arrival) => arrival.id === id);

  await t.test('stop_on fails a job at its first attempt', async () => {
    await daemon.setQueue('strict', { retry: { stop_on: [404] } });
    const cases = [
      [undefined, 410, 1],
      [undefined, 404, 2],
      [[], 410, 2],
      [[404, '422'], 422, 1],
      [[404], 410, 2],
      [['4xx'], 400, 1],
      [['4XX'], 499, 1],
      [['4xx'], 408, 2],
      [['4xx'], 429, 2],
      [['4xx'], 500, 2],
      [['4xx', 429], 429, 1],
      [['5xx'], 503, 1],
      [['3xx'], 301, 1],
      [undefined, 404, 1, 'strict'],
      [[400], 404, 2, 'strict'],
    ];
    await inParallel(cases.length, async (i) => {
      const [stop_on, status, attempts, queue] = cases[i];
      const job = await daemon.run({ url: `${url}/${status}`, queue, retry: { delays: [0], stop_on } });
      assert.deepEqual([job.state, job.attempts], ['failed', attempts], JSON.stringify(cases[i]));
    });
    for (const stop_on of [404, '4xx', [200], [600], [404.5], ['4x'], [null], [[404]], {}]) {
      assertRefused(await daemon.create({ url, retry: { stop_on } }), 'retry.stop_on');
    }
  });

  await t.test('debounce_max bounds a burst, and the newest payload wins', async () => {
    const job = { id: 'burst', url, ...later, debounce_max: '2h' };
    const push = async (delay, payload) => (await daemon.create({ ...job, delay, payload })).body;
    const first = await push('1h', 1);
    const start = Date.parse(first.created_at);
    assert.ok(at(await push('90m', 2)) >= start + 90 * 60_000);
    assert.equal(at(await push('3h', 3)), start + 2 * 3600_000);
    await daemon.crash();
    assert.equal(at(await push('4h', 4)), start + 2 * 3600_000);
    assert.equal(at(await push('1m', 5)), start + 2 * 3600_000);
    assert.equal((await daemon.get('burst')).body.payload, 5);

    const results = await daemon.batch(times(500, (payload) => ({ ...job, id: 'b', delay: '1h', payload })));
    assert.deepEqual(results.map(({ status }) => status), [201, ...times(499, () => 200)]);
    assert.equal((await daemon.get('b')).body.payload, 499);

    await daemon.post('/v1/jobs/burst/retry');
    await daemon.ended('burst');
    const anew = await push('3h', 6);
    assert.equal(at(anew) - Date.parse(anew.created_at), 3 * 3600_000);
    assert.equal(at(await push('4h', 7)), at(anew));

    await daemon.cancel('unwanted', '?remember=1h');
    assert.equal((await daemon.create({ ...job, id: 'unwanted' })).body.state, 'cancelled');
    assertRefused(await daemon.create({ url, debounce_max: '1m' }), 'debounce_max');
    assertRefused(await daemon.create({ ...job, debounce_max: 'soon' }), 'debounce_max');
    const schedule = { every: '1h', job: { url, debounce_max: '1m' } };
    assertRefused(await daemon.setSchedule('s', schedule), 'job.debounce_max');
  });

  await t.test('debounced and plain creates of one id apply in the order of their batch', async () => {
    const debounced = { ...later, debounce_max: '2h' };
    const [replace, keep] = [{ on_conflict: 'replace' }, { on_conflict: 'keep' }];
    for (const [id, kinds, winner] of [
      ['mixed-1', [keep, debounced, replace], 2],
      ['mixed-2', [debounced, debounced, replace, keep], 2],
      ['mixed-3', [keep, debounced, replace, debounced, keep], 3],
      ['mixed-4', [debounced, debounced, replace, debounced, replace, replace], 5],
    ]) {
      const jobs = kinds.map((kind, payload) => ({ id, url, delay: '1h', payload, ...kind }));
      const statuses = (await daemon.batch(jobs)).map(({ status }) => status);
      assert.deepEqual(statuses, [201, ...times(kinds.length - 1, () => 200)]);
      assert.equal((await daemon.get(id)).body.payload, winner, id);
    }
  });

  await t.test('a stream of creates that never pauses is delivered', async () => {
    const job = { id: 'stream', url, ...later, delay: '100ms', debounce_max: '100ms' };
    const push = async () => {
      while (sent('stream').length < 3) assert.ok((await daemon.create(job)).status < 300);
    };
    await Promise.all(times(4, push));
  });

  await t.test('each attempt has the trace of the create', async () => {
    const job = { id: 'traced', url: `${url}/500`, retry: { delays: [0] }, on_failure: url };
    await daemon.create(job, trace);
    assert.deepEqual(traceOf(await daemon.ended('traced')), trace);
    const callback = await until(() => arrivals.find(({ id }) => id.startsWith('callback~')));
    assert.deepEqual(
      [...sent('traced'), callback].map(({ headers }) => traceOf(headers)),
      [trace, trace, trace],
    );
    const other = { traceparent: traceparent.replace('0af', '111') };
    const repeat = await daemon.create(job, other);
    assert.deepEqual([repeat.status, traceOf(repeat.body)], [200, trace]);

    await daemon.setQueue('work', { pull: true });
    const jobs = [{ id: 'own', url, headers: { TraceParent: other.traceparent } }, { queue: 'work' }];
    await daemon.request('POST', '/v1/batch', jobs, trace);
    await daemon.ended('own');
    assert.deepEqual(traceOf(sent('own')[0].headers), traceOf(other));
    assert.deepEqual(traceOf((await daemon.claim('work', {}))[0]), trace);
  });

  await t.test('a malformed trace is left out', async () => {
    const kept = async (headers) => traceOf((await daemon.create({ url, delay: '1h' }, headers)).body);
    for (const bad of [
      '',
      'nonsense',
      traceparent.toUpperCase(),
      `${traceparent}-more`,
      traceparent.replace('00', 'ff'),
      traceparent.replace(/\w{32}/, '0'.repeat(32)),
      traceparent.replace('b7ad6b7169203331', '0'.repeat(16)),
      [traceparent, traceparent],
    ]) {
      assert.deepEqual(await kept({ ...trace, traceparent: bad }), traceOf({}), `${bad}`);
    }
    const future = `${traceparent.replace('00', '01')}-more`;
    assert.equal((await kept({ traceparent: future })).traceparent, future);
    const stateOf = async (tracestate) => (await kept({ traceparent, tracestate })).tracestate;
    assert.equal(await stateOf('no state'), undefined);
    assert.equal(await stateOf(['a=1', 'b=2']), 'a=1,b=2');
    assert.equal(await stateOf(`a=${'x'.repeat(255)},b=${'x'.repeat(255)}`), `a=${'x'.repeat(255)}`);
  });

  await t.test('an export keeps them', async () => {
    const job = { id: 'kept', url, delay: '1h', ...later, debounce_max: '2h' };
    await daemon.create({ ...job, retry: { stop_on: [] } }, trace);
    const copy = await startDaemon(t);
    await copy.post('/v1/import', (await daemon.request('GET', '/v1/export')).text);
    const read = async (from) => (await from.get('kept', '?position=false')).body;
    assert.deepEqual(await read(copy), await read(daemon));
    assert.deepEqual((await copy.read('/v1/queues/strict')).retry, { stop_on: [404] });
  });
});

test('nodes agree on the start of a burst', embeddedOnly, async (t) => {
  const nodes = await startNodes(t, await startAlone(t, { lines: ['save ""'] }), 3, PATIENT);
  const { url } = await startReceiver(t);
  const replies = [];
  await inParallel(300, async (payload) => {
    const job = { id: 'a', url, ...later, delay: '1h', debounce_max: '1h', payload };
    replies.push(await nodes[payload % 3].create(job));
  });
  assert.deepEqual(replies.map(({ status }) => status).sort(), [...times(299, () => 200), 201]);
  assert.equal(new Set(replies.map(({ body }) => body.debounce_from)).size, 1);
  const { body } = await nodes[0].get('a');
  assert.equal(at(body) - Date.parse(body.debounce_from), 3600_000);
});
