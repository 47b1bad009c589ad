// One host with many routes, some of them broken. The unit tests hold the exact times; here a
// healthy job must pass a backlog that would take minutes.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import {
  hang,
  runToEnd,
  startBoth,
  startDaemon,
  startReceiver,
  statusFromPath,
  times,
  until,
} from './support/harness.js';
import { startNginx } from './support/nginx.js';

const BACKLOG = 2000;

async function startWithNginx(t) {
  const nginx = await startNginx(t);
  return { daemon: await startDaemon(t, ['--ca-file', nginx.caFile]), ...nginx };
}

async function assertSucceedsAtOnce(daemon, job) {
  const { id } = (await daemon.create({ ...job, expires_after: '20s' })).body;
  const { state, attempts } = await daemon.ended(id);
  assert.deepEqual([job.url, state, attempts], [job.url, 'succeeded', 1]);
}

const heldBy = async (daemon, id) => (await daemon.get(id)).body.held_by;
const backedOff = async (daemon) => (await daemon.read('/v1/stats')).backed_off;

describe('behind nginx with TLS', () => {
  for (const failure of ['429', '502', '503', '504', 'hang'])
    test(`routes that answer ${failure} hold up no other route, and no sibling`, async (t) => {
      const { daemon, url } = await startWithNginx(t);
      const failing = (path) => ({ url: `${url}/${failure}/${path}`, timeout: '1h' });
      await daemon.batch(times(BACKLOG, () => failing('send')));
      await assertSucceedsAtOnce(daemon, { url: `${url}/orders/expire` });
      await assertSucceedsAtOnce(daemon, { url: `${url}/orders/ship`, queue: 'other' });

      await daemon.batch(times(BACKLOG, (i) => failing(`hooks/${i}`)));
      await assertSucceedsAtOnce(daemon, { url: `${url}/orders/refund` });
      await assertSucceedsAtOnce(daemon, failing(`hooks/${BACKLOG}?ok`));
      await assertSucceedsAtOnce(daemon, { ...failing(`hooks/${BACKLOG + 1}?ok`), queue: 'other' });
      const attempted = (await daemon.list('limit=1000')).filter(({ attempts }) => attempts > 0);
      assert.ok(attempted.length < BACKLOG / 4, `${attempted.length} were attempted`);
    });

  test('a host whose paths all fail is spared', async (t) => {
    const { daemon, url, answered } = await startWithNginx(t);
    await daemon.batch(times(BACKLOG, (i) => ({ url: `${url}/503/${i}` })));
    await until(async () => (await backedOff(daemon)).length > 0);
    await until(async () => (await daemon.counts()).running === 0);
    const [before, began] = [answered().length, Date.now()];
    await sleep(2000);
    const rate = (answered().length - before) / ((Date.now() - began) / 1000);
    assert.ok(rate <= 20, `${rate} requests a second`);
  });
});

test('a host that recovers gets its whole backlog', async (t) => {
  let status = 503;
  const { daemon, url } = await startBoth(t, (response) => response.writeHead(status).end());
  await daemon.batch(times(BACKLOG, (i) => ({ url: `${url}/hooks/${i}` })));
  const [{ scope, path }] = await until(async () => {
    const list = await backedOff(daemon);
    return list.length > 0 && list;
  });
  assert.deepEqual([scope, path], ['pattern', '/hooks/*']);
  status = 200;
  await until(async () => (await daemon.counts()).succeeded === BACKLOG);
  assert.deepEqual(await backedOff(daemon), []);
});

test('a job says what holds it, without secrets, and a retry sends it at once', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, (response) =>
    response.writeHead(429, { 'Retry-After': 30 }).end(),
  );
  const { host } = new URL(url);
  const secret = `http://user:hush@${host}/services/hush4hush/post?token=hush`;
  await daemon.batch(times(5, () => ({ url: secret })));
  const [listed] = await until(async () => {
    const list = await backedOff(daemon);
    return list.length > 0 && list;
  });
  await daemon.create({ id: 'held', url: secret });
  const { reason, back_off } = await heldBy(daemon, 'held');
  assert.equal(reason, 'back_off');
  for (const shown of [listed, back_off]) {
    assert.deepEqual(
      [shown.scope, shown.host, shown.path, shown.last_status],
      ['endpoint', host, '/services/*/post', 429],
    );
    assert.ok(Date.parse(shown.next_probe_at) > arrivals[0].at + 29_000);
    assert.doesNotMatch(JSON.stringify(shown), /hush/);
  }
  const { stdout } = runToEnd(['get', 'held'], { LATERD_SERVER: daemon.url });
  assert.match(stdout, /held_by\.reason +back_off\n.*last_status +429/s);

  await daemon.post('/v1/bulk/retry', { ids: ['held'] });
  assert.equal((await daemon.post('/v1/jobs/held/retry')).status, 200);
  const { at } = await until(() => arrivals.find(({ id }) => id === 'held'));
  assert.ok(at < Date.parse(back_off.next_probe_at));
  assert.equal(arrivals.length, 6);
});

test('a job says which limit holds it', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, hang, ['--host-concurrency', '3']);
  const queues = {
    paused: { paused: true },
    pull: { pull: true },
    rate: { rate: '1/h' },
    concurrency: { concurrency: 1 },
    host_concurrency: {},
  };
  for (const [queue, settings] of Object.entries(queues)) {
    const before = arrivals.length;
    await daemon.setQueue(queue, settings);
    await daemon.batch(times(2, (i) => ({ id: `${queue}${i}`, queue, url, timeout: '1h' })));
    if (!settings.paused && !settings.pull) await until(() => arrivals.length > before);
    assert.deepEqual(await heldBy(daemon, `${queue}1`), { reason: queue });
  }
  await daemon.create({ id: 'not due', queue: 'paused', url, delay: '1h' });
  assert.equal(await heldBy(daemon, 'not due'), undefined);
});

test('max_attempts holds for a receiver that reads each request and answers 504', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, statusFromPath);
  const job = (id) => ({ id, url: `${url}/504`, retry: { max_attempts: 1 } });
  for (let id = 0; id < 7; id++) assert.equal((await daemon.run(job(id))).state, 'failed');
  assert.equal(arrivals.length, 7);
});

test('a host that refuses connections costs waiting jobs no attempts', async (t) => {
  const daemon = await startDaemon(t);
  const closed = await startDaemon(t);
  const url = `${closed.url}/healthz`;
  const listen = new URL(url).host;
  await closed.end('SIGTERM');
  await daemon.batch(times(5, () => ({ url, retry: { max_attempts: 1 } })));
  await until(async () => (await daemon.counts()).failed === 5);
  const job = { url, method: 'GET', retry: { max_attempts: 1, min_delay: '10ms' } };
  await daemon.batch(times(50, (id) => ({ id, ...job })));
  await until(async () => (await daemon.get(0)).body.history.length > 0);
  const { back_off } = await heldBy(daemon, 49);
  assert.deepEqual([back_off.scope, back_off.unreachable], ['host', true]);
  assert.match(back_off.last_error, /connect/i);
  assert.doesNotMatch((await daemon.request('GET', '/v1/export')).text, /outage/);

  await startDaemon(t, [], { listen });
  await until(async () => (await daemon.counts()).succeeded === 50);
});

test("a healthy host gets the next free slot of a queue's two", async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const stuck = await startReceiver(t, hang);
  await daemon.setQueue('default', { concurrency: 2 });
  await daemon.batch([...times(20, () => ({ url: stuck.url, timeout: '1h' })), { url }]);
  await until(() => stuck.arrivals.length === 2);
  await sleep(150);
  stuck.arrivals[0].response.writeHead(504).end();
  await until(() => arrivals.length === 1);
});

test('a slow rate holds over restarts', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  await daemon.setQueue('slow', { rate: '1/h' });
  await daemon.batch(times(5, () => ({ url, queue: 'slow' })));
  await until(async () => (await daemon.counts('slow')).succeeded === 1);
  for (const signal of ['SIGTERM', 'SIGKILL', 'SIGTERM']) {
    await daemon.end(signal);
    await daemon.start();
    await daemon.run({ url });
  }
  assert.equal(arrivals.length, 1 + 3);
});
