// on_success and on_failure: one callback for each ending, whatever comes between.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { get } from 'node:http';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import { clientOf, newFile } from './support/client.js';
import {
  assertRefused,
  embeddedOnly,
  hang,
  newFolder,
  runToEnd,
  startBoth,
  startDaemon,
  startReceiver,
  statusFromPath,
  times,
  until,
} from './support/harness.js';
import { PATIENT, startNodes } from './support/nodes.js';
import { startAlone, startCluster } from './support/redis.js';

const once = { retry: { max_attempts: 1 } };
const ids = (count) => times(count, (i) => `job-${i}`);

// Takes callbacks. Each has the ended job as `job`.
async function startListener(t) {
  const listener = await startReceiver(t, (response, arrival) => {
    arrival.job = JSON.parse(arrival.body);
    response.end();
  });
  listener.about = (id) => listener.arrivals.filter(({ job }) => job.id === id);
  listener.first = (id) => until(() => listener.about(id)[0]);
  // A crash repeats a delivery, but under the same webhook-id.
  listener.distinct = () => [
    ...new Map(listener.arrivals.map((it) => [it.headers['webhook-id'], it.job.id])).values(),
  ];
  listener.expect = async (expected, daemon) => {
    await until(() => listener.distinct().length >= expected.length);
    await until(async () => (await daemon.ids('state=running')).length === 0);
    assert.deepEqual(listener.distinct().sort(), [...expected].sort());
  };
  return listener;
}

test('callbacks', async (t) => {
  const { daemon, url } = await startBoth(t, statusFromPath, ['--deny-net', '127.0.0.2/32']);
  const listener = await startListener(t);
  const both = { on_success: `${listener.url}/good`, on_failure: `${listener.url}/bad` };

  await t.test('each way to end makes one, and a cancel none', async () => {
    await daemon.setQueue('work', { pull: true });
    const work = { queue: 'work', ...once };
    const jobs = {
      cancelled: { url, delay: '1h' },
      succeeded: { url },
      failed: { url: `${url}/500`, ...once },
      gone: { url: `${url}/410` },
      'retry too late': { url: `${url}/500`, expires_after: '1m', retry: { delays: ['1h'] } },
      'born expired': { url, run_at: '2020-01-01T00:00:00Z', expires_after: '1s' },
      acked: work,
      nacked: work,
      lapsed: work,
      unclaimed: { queue: 'work', delay: '1h', expires_after: '1ms' },
    };
    await daemon.batch(Object.entries(jobs).map(([id, job]) => ({ id, ...job, ...both })));
    await daemon.cancel('cancelled');
    const [acked, lapsed, nacked] = await daemon.claim('work', { limit: 3, lease: '1h' });
    await daemon.report('ack', acked);
    await daemon.report('nack', nacked);
    await daemon.report('extend', lapsed, { lease: '1ms' });
    await daemon.request('PATCH', '/v1/jobs/unclaimed', { delay: 0 });

    await listener.expect(Object.keys(jobs).slice(1), daemon);
    assert.deepEqual(
      Object.fromEntries(listener.arrivals.map(({ job, url }) => [job.id, `${job.state} ${url}`])),
      {
        succeeded: 'succeeded /good',
        failed: 'failed /bad',
        gone: 'failed /bad',
        'retry too late': 'expired /bad',
        'born expired': 'expired /bad',
        acked: 'succeeded /good',
        nacked: 'failed /bad',
        lapsed: 'failed /bad',
        unclaimed: 'expired /bad',
      },
    );
    assert.equal(listener.about('failed')[0].headers['laterd-queue'], 'default');
    assert.equal(listener.about('acked')[0].headers['laterd-queue'], 'work.callbacks');
  });

  await t.test('it carries the job as a GET shows it, and sends its own secrets', async () => {
    const on_success = {
      url: listener.url.replace('://', '://me:s3cret@'),
      headers: { 'X-Key': 's3cret' },
      queue: 'alerts',
    };
    const job = { id: 'shown', url, headers: { 'X-Own': 's3cret' }, on_success };
    await daemon.create(JSON.stringify(job).replace(/}$/, ',"payload": {"n": 1e999 }}'));
    const { id, body, headers } = await listener.first('shown');
    assert.equal(`${body}`, (await daemon.get('shown')).text.trim());
    assert.match(`${body}`, /{"n": 1e999 }/);
    assert.deepEqual(
      [headers['x-key'], headers.authorization, headers['x-own'], headers['content-type']],
      ['s3cret', `Basic ${btoa('me:s3cret')}`, undefined, 'application/json'],
    );
    const callback = await daemon.ended(id);
    assert.deepEqual([callback.state, callback.queue], ['succeeded', 'alerts']);
    assert.doesNotMatch(JSON.stringify(callback), /s3cret/);
  });

  await t.test("a queue's default holds for its jobs, and not for their callbacks", async () => {
    const on_success = { url: listener.url, headers: { 'X-Key': 'k' } };
    const headers = { Authorization: 'for the app', 'Content-Type': 'text/xml' };
    const { body } = await daemon.setQueue('mail', { url, headers, on_success });
    assert.deepEqual(body.on_success, { url: listener.url, headers: { 'X-Key': '***' } });
    assert.equal((await daemon.request('PUT', '/v1/queues/mail', body)).status, 200);
    assertRefused(await daemon.setQueue('new', { on_success: body.on_success }), 'on_success.headers');

    assert.equal((await daemon.run({ queue: 'mail', on_success: false })).on_success, undefined);
    await daemon.create({ id: 'mail-1', queue: 'mail' });
    const elsewhere = await listener.first('mail-1');
    assert.deepEqual([elsewhere.headers['x-key'], elsewhere.headers.authorization], ['k', undefined]);
    assert.equal((await daemon.ended(elsewhere.id)).on_success, undefined);
    assert.equal((await daemon.counts('mail')).succeeded, 3);

    await daemon.setQueue('mail', { url: listener.url });
    await daemon.create({ id: 'mail-2', queue: 'mail', url });
    const sameHost = (await listener.first('mail-2')).headers;
    assert.deepEqual(
      [sameHost.authorization, sameHost['content-type']],
      ['for the app', 'application/json'],
    );
    assert.equal((await daemon.setQueue('mail', { on_success: null })).body.on_success, undefined);
  });

  await t.test('a job that is retried or replaced ends anew', async () => {
    const job = { id: 'again', url: `${url}/500`, ...once, ...both, on_conflict: 'replace' };
    await daemon.run(job);
    await daemon.post('/v1/jobs/again/retry');
    await daemon.ended('again');
    await daemon.run({ ...job, url });
    await daemon.cancel('again', '?erase=true');
    await until(() => listener.about('again').length === 3);
    const states = listener.about('again').map(({ job }) => job.state);
    assert.deepEqual(states.sort(), ['failed', 'failed', 'succeeded']);
  });

  await t.test("a schedule's job and a row of a sheet have them", async () => {
    const on_success = { url: listener.url, headers: { 'X-Key': 'k' } };
    const { body } = await daemon.setSchedule('tick', { every: '1h', job: { url, on_success } });
    assert.equal((await daemon.setSchedule('tick', body)).status, 200);
    const run = await daemon.post('/v1/schedules/tick/run');
    assert.equal((await listener.first(run.body.id)).headers['x-key'], 'k');

    const sheets = [
      `id,url,on_success,on_failure,retry.stop_on\nrow-1,${url}/404,FALSE,${listener.url},"400,4xx"\n`,
      `id,url,on_success.url,on_success.headers.X-Key\nrow-2,${url},${listener.url},k\n`,
    ];
    for (const sheet of sheets) await clientOf(daemon)(0, 'import', newFile(sheet));
    assert.deepEqual((await listener.first('row-1')).job.retry.stop_on, ['4xx', 400]);
    assert.equal((await listener.first('row-2')).headers['x-key'], 'k');
  });

  await t.test('a repeat is the same request only with the same callbacks', async () => {
    const create = async (headers) =>
      (await daemon.create({ id: 'same', url, delay: '1h', on_failure: { url, headers } })).status;
    assert.deepEqual(
      [await create({ a: '1', b: '2' }), await create({ b: '2', a: '1' }), await create({})],
      [201, 200, 409],
    );
    const plain = { headers: { A: 'b' }, retry: { delays: [1] }, payload: [1] };
    await daemon.create({ id: 'old', url: 'http://127.0.0.1:9/', delay: '1000d', ...plain });
    const { text } = await daemon.request('GET', '/v1/export');
    // As the first release stored it.
    assert.equal(JSON.parse(/.*"id":"old".*/.exec(text)[0]).digest, 'z8JnKHq9spptY5dJJxPrjQ==');
  });

  await t.test('a bad one is refused by name', async () => {
    const denied = listener.url.replace('127.0.0.1', '127.0.0.2');
    for (const [value, field] of [
      [7, ''],
      [true, ''],
      [[url], ''],
      ['', ''],
      ['example.com', ''],
      [denied, ''],
      [{}, '.url'],
      [{ url: 'ftp://a/' }, '.url'],
      [{ url: denied }, ''],
      [{ url, queue: 'a b' }, '.queue'],
      [{ url, headers: { Host: 'a' } }, '.headers'],
      [{ url, on_failure: url }, '.on_failure'],
    ]) {
      assertRefused(await daemon.create({ url, on_success: value }), `on_success${field}`);
      assertRefused(await daemon.setQueue('q', { on_failure: value }), `on_failure${field}`);
      const schedule = { every: '1h', job: { url, on_failure: value } };
      assertRefused(await daemon.setSchedule('s', schedule), `job.on_failure${field}`);
    }
    const byName = { url: listener.url.replace('127.0.0.1', 'localhost'), queue: 'denied' };
    const strict = await startDaemon(t, ['--deny-net', '127.0.0.0/8', '--deny-net', '::1/128']);
    await strict.create({ url: byName.url, ...once, on_failure: byName });
    const tried = await until(async () => (await strict.list('queue=denied'))[0]?.history[0]);
    assert.match(tried.error, /is denied/);
  });
});

test('an export has each callback once, however large its job', async (t) => {
  const flags = ['--max-payload', '64KiB'];
  const { daemon, url } = await startBoth(t, undefined, flags);
  const listener = await startListener(t);
  const deep = `${'['.repeat(128)}${']'.repeat(128)}`;
  const job = { url, on_success: listener.url };
  await daemon.batch([
    { id: 'full', ...job, body: 'x'.repeat(65536) },
    { id: 'escaped', ...job, body: '\x01'.repeat(65536) },
    { id: 'waiting', ...job, delay: '1h' },
  ]);
  await daemon.create(JSON.stringify({ id: 'deep', ...job }).replace(/}$/, `,"payload":${deep}}`));
  await listener.expect(['full', 'escaped', 'deep'], daemon);
  const [full, escaped] = ['full', 'escaped'].map((id) => listener.about(id)[0].job);
  assert.deepEqual([full.body.length, full.truncated], [65536, undefined]);
  assert.deepEqual([escaped.body, escaped.truncated], [undefined, true]);

  const copy = await startDaemon(t, flags);
  const { text } = await daemon.request('GET', '/v1/export');
  assert.equal((await copy.post('/v1/import', text)).status, 200);
  assert.deepEqual((await copy.ids()).sort(), (await daemon.ids()).sort());
  await copy.post('/v1/jobs/waiting/retry');
  await listener.expect(['full', 'escaped', 'deep', 'waiting'], copy);
  assert.equal(listener.arrivals.length, 4);
});

test('the limits on jobs and queues hold up no alert', async (t) => {
  const flags = ['--max-jobs', '1', '--max-queues', '1'];
  const { daemon, url } = await startBoth(t, statusFromPath, flags);
  const listener = await startListener(t);
  await daemon.run({ id: 'a', url: `${url}/410`, on_failure: { url: listener.url, queue: 'new' } });
  assert.equal((await listener.first('a')).headers['laterd-queue'], 'default');
  await daemon.request('DELETE', '/v1/jobs/a?erase=true');
  await until(async () => (await daemon.counts()).succeeded === 1);
  await daemon.setQueue('default', { pull: true });
  await daemon.run({ id: 'b', expires_after: '1ms', on_failure: listener.url });
  assert.equal((await listener.first('b')).headers['laterd-queue'], 'callbacks');
});

test('each job has one through kill -9, though no ended job is kept', async (t) => {
  const flags = ['--max-finished', '0', '--timeout', '1s', '--redis-lease-margin', '1s'];
  const { daemon, url } = await startBoth(t, undefined, flags);
  const listener = await startListener(t);
  await daemon.batch(ids(400).map((id) => ({ id, url, on_success: listener.url })));
  for (const count of [1, 100, 200]) {
    await until(() => listener.arrivals.length >= count);
    await daemon.crash();
  }
  await listener.expect(ids(400), daemon);
});

test('an export has the callback of each job that ends during it', embeddedOnly, async (t) => {
  const { daemon, url } = await startBoth(t);
  for (const queue of ['work', 'alerts']) await daemon.setQueue(queue, { paused: true });
  const job = { url, queue: 'work', on_success: { url, queue: 'alerts' } };
  await daemon.batch(ids(600).map((id) => ({ id, ...job })));
  // These make the export larger than the sockets' buffers.
  const filler = { url, delay: '1h', body: 'x'.repeat(100_000) };
  for (let i = 0; i < 6; i++) await daemon.batch(times(30, () => filler));

  const reply = await new Promise((resolve) => get(`${daemon.url}/v1/export`, resolve));
  let text = '';
  let paused = true;
  for await (const chunk of reply) {
    text += chunk;
    if (paused && text.includes('"type":"job"')) {
      paused = false;
      await daemon.setQueue('work', { paused });
      await until(async () => (await daemon.ids('queue=alerts&limit=1000')).length === 600);
    }
  }
  const lines = text.trim().split('\n').map((line) => JSON.parse(line));
  const ended = lines.filter(({ state }) => state === 'succeeded').map(({ id }) => id);
  const told = lines.filter(({ queue }) => queue === 'alerts').map(({ payload }) => payload.id);
  assert.ok(ended.length > 0);
  assert.deepEqual(ended.filter((id) => !told.includes(id)), []);
});

// The jobs end while the store has no room for their callbacks, and one is then erased.
async function endWhileFull(t, daemon, setFull, meanwhile = () => {}) {
  const { url, arrivals } = await startReceiver(t, hang);
  const listener = await startListener(t);
  const job = { url, body: 'x'.repeat(200_000), on_success: listener.url };
  for (const id of ids(2)) await daemon.create({ id, ...job });
  await until(() => arrivals.length === 2);
  await setFull(true);
  for (const { response } of arrivals) response.end();
  for (const id of ids(2)) assert.equal((await daemon.ended(id)).state, 'succeeded');
  assert.equal((await daemon.cancel('job-0', '?erase=true')).status, 200);
  await until(() => /callbacks are kept/.test(daemon.log));
  assert.equal(listener.arrivals.length, 0);

  const { text } = await daemon.request('GET', '/v1/export');
  await daemon.end('SIGKILL');
  await setFull(false);
  meanwhile();
  await daemon.start();
  await listener.expect(ids(2), daemon);

  const copy = await startDaemon(t);
  await copy.post('/v1/import', text);
  await until(() => listener.arrivals.length === 4);
  await listener.expect(ids(2), copy);
}

test('a full disk delays callbacks, and an export and a salvage keep them', embeddedOnly, async (t) => {
  const daemon = await startDaemon(t);
  const setFull = (full) =>
    full && execFileSync('prlimit', [`--pid=${daemon.child.pid}`, '--fsize=500000:']);
  await endWhileFull(t, daemon, setFull, () => {
    const saved = `${newFolder()}/saved`;
    assert.equal(runToEnd(['check', '--data', daemon.data, '--salvage', saved]).status, 0);
    daemon.data = saved;
  });
});

test('a full Redis delays callbacks, and an export has them', embeddedOnly, async (t) => {
  const store = await startAlone(t);
  const [daemon] = await startNodes(t, store, 1, PATIENT);
  await endWhileFull(t, daemon, (full) => store.redis.send('CONFIG', 'SET', 'maxmemory', +full));
});

test('the nodes of a cluster make one for each ending', embeddedOnly, async (t) => {
  const cluster = await startCluster(t, { lines: ['save ""'] });
  const nodes = await startNodes(t, cluster, 2, ['--max-finished', '0', ...PATIENT]);
  const { url } = await startReceiver(t);
  const listener = await startListener(t);
  const expired = { run_at: '2020-01-01T00:00:00Z', expires_after: '1s' };
  const job = { url, on_success: listener.url, on_failure: listener.url };
  await nodes[0].batch(ids(300).map((id, i) => ({ id, ...job, ...(i % 2 ? expired : {}) })));
  await listener.expect(ids(300), nodes[1]);
  await sleep(1100); // Each node has then looked at each shard again.
  assert.equal(listener.arrivals.length, 300);

  await nodes[0].setQueue('held', { paused: true });
  await nodes[0].run({ url, on_success: { url: listener.url, queue: 'held' } });
  const id = await until(async () => (await nodes[1].ids('queue=held'))[0]);
  assert.equal((await nodes[1].cancel(id)).body.state, 'cancelled');
});
