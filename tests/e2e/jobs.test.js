import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import {
  hang,
  inParallel,
  startBoth,
  statusFromPath,
  storeKind,
  until,
} from './support/harness.js';

test('a job is created, shown with its secrets masked, and delivered on time', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const id = 'order/1042 é%';
  const job = {
    id,
    url: url.replace('//', '//shop:hunter2@'),
    delay: '300ms',
    payload: { order: 1042 },
    headers: { 'X-Key': 'hunter2' },
    queue: 'q:1',
  };
  const created = await daemon.create(job);
  assert.equal(created.status, 201);
  assert.equal(created.headers.location, `/v1/jobs/${encodeURIComponent(id)}`);
  assert.deepEqual([created.body.state, created.body.attempts], ['scheduled', 0]);
  const ended = await daemon.ended(id);
  assert.deepEqual(
    [ended.state, ended.attempts, ended.history[0].status, ended.payload],
    ['succeeded', 1, 200, job.payload],
  );
  assert.doesNotMatch(JSON.stringify([created.body, ended]), /hunter2/);
  assert.equal(arrivals.length, 1);
  const [{ at, headers }] = arrivals;
  assert.ok(at >= Date.parse(ended.created_at) + 300);
  assert.deepEqual(
    [arrivals[0].id, headers['laterd-queue'], headers['laterd-run-at'], headers['x-key']],
    [id, 'q:1', ended.run_at, 'hunter2'],
  );
  assert.equal(headers.authorization, `Basic ${btoa('shop:hunter2')}`);
  assert.equal((await daemon.cancel(id)).body.error.code, 'already_finished');
});

test('made ids sort by creation, and position is the rank by time', async (t) => {
  const { daemon, url } = await startBoth(t);
  const ids = [];
  for (let i = 0; i < 20; i++)
    ids.push((await daemon.create({ url, delay: `${30 - i}h` })).body.id);
  assert.deepEqual([...ids].sort(), ids);
  assert.equal((await daemon.get(ids[0])).body.position, 19);
  assert.equal((await daemon.create({ id: 42, url, delay: '1h' })).body.id, '42');
});

test('a create is safe to repeat, also at once, and a different one conflicts', async (t) => {
  const { daemon, url } = await startBoth(t);
  const job = { id: 'a', url, delay: '1h', payload: { x: 1, y: [1, 2] } };
  const replies = await Promise.all(Array.from({ length: 20 }, () => daemon.create(job)));
  assert.deepEqual(replies.map((reply) => reply.status).sort(), [...Array(19).fill(200), 201]);
  assert.equal(
    (await daemon.create({ payload: { y: [1, 2], x: 1 }, delay: 3600, url, id: 'a' })).status,
    200,
  );
  for (const change of [
    { delay: '2h' },
    { payload: { x: 1, y: [2, 1] } },
    { queue: 'b' },
    { timeout: 5 },
    { headers: { a: 'b' } },
  ]) {
    const { status, body } = await daemon.create({ ...job, ...change });
    assert.deepEqual([status, body.error.code], [409, 'id_conflict']);
  }
});

test('keep, later, earlier and replace leave one delivery, the last', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  await daemon.create({ id: 'a', url, delay: '2h', body: 'first' });
  const steps = [
    ['keep', '3h', false],
    ['later', '1h', false],
    ['LATER', '3h', true],
    ['earlier', '4h', false],
    ['earlier', '1h', true],
    ['replace', '0s', true],
  ];
  for (const [mode, delay, taken] of steps) {
    assert.equal(
      (await daemon.create({ id: 'a', url, delay, body: mode + delay, on_conflict: mode })).status,
      200,
    );
    assert.equal((await daemon.get('a')).body.body === mode + delay, taken);
  }
  await daemon.ended('a');
  assert.deepEqual(
    arrivals.map(({ body }) => `${body}`),
    ['replace0s'],
  );
});

test('an id is reused after each end state, with a new webhook-id', async (t) => {
  const { daemon, url } = await startBoth(t, statusFromPath);
  const ways = {
    succeeded: {},
    failed: { url: `${url}/410` },
    expired: { run_at: 1e9, expires_after: 1 },
    cancelled: { delay: '1h' },
  };
  for (const [id, fields] of Object.entries(ways)) {
    const old = (await daemon.create({ id, url, ...fields })).body;
    if (id === 'cancelled') await daemon.cancel(id);
    assert.equal((await daemon.ended(id)).state, id);
    assert.equal((await daemon.create({ id, url, ...fields })).body.state, id);
    assert.equal((await daemon.create({ id, url, body: 'new' })).status, 409);
    const fresh = await daemon.run({ id, url, on_conflict: 'later' });
    assert.deepEqual([fresh.state, fresh.attempts], ['succeeded', 1]);
    assert.notEqual(fresh.webhook_id, old.webhook_id);
  }
});

test('a cancel is repeatable, wakes a wait, and can come before its create', async (t) => {
  const { daemon, url } = await startBoth(t);
  await daemon.create({ id: 'a', url, delay: '1h' });
  assert.equal((await daemon.get('a', '?wait=50ms')).body.state, 'scheduled');
  const waiting = daemon.get('a', '?wait=5m');
  await sleep(50);
  for (let i = 0; i < 2; i++) assert.equal((await daemon.cancel('a')).status, 200);
  assert.equal((await waiting).body.state, 'cancelled');
  assert.equal((await daemon.get('a', '?wait=5m')).body.state, 'cancelled');
  assert.equal((await daemon.get('b', '?wait=5m')).status, 404);
  assert.equal((await daemon.cancel('b')).status, 404);
  assert.equal((await daemon.cancel('b', '?remember=10m')).status, 200);
  await daemon.crash();
  const late = await daemon.create({ id: 'b', url });
  assert.deepEqual([late.status, late.body.state], [200, 'cancelled']);
  assert.equal((await daemon.run({ id: 'b', url, on_conflict: 'replace' })).state, 'succeeded');
});

test('during an attempt, a cancel stops the retry and a replace drops the outcome', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, hang);
  for (const id of ['a', 'b']) await daemon.create({ id, url });
  await until(() => arrivals.length === 2);
  await daemon.create({ id: 'b', url, delay: '1h', on_conflict: 'replace' });
  assert.equal((await daemon.cancel('a')).status, 202);
  for (const { id, response } of arrivals) response.writeHead(id === 'a' ? 500 : 200).end();
  assert.equal((await daemon.ended('a')).state, 'cancelled');
  const { state, history } = (await daemon.get('b', '?wait=200ms')).body;
  assert.deepEqual([state, history], ['scheduled', []]);
});

test('cancels that race their jobs give true answers', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const statuses = new Map();
  await inParallel(2000, async (i) => {
    await daemon.create({ id: i, url, delay_ms: i % 12 });
    statuses.set(`${i}`, (await daemon.cancel(i)).status);
    await daemon.ended(i);
  });
  const sent = new Set(arrivals.map(({ id }) => id));
  assert.equal(sent.size, arrivals.length);
  for (const [id, status] of statuses)
    assert.ok((sent.has(id) ? [202, 409] : [200]).includes(status), `${id}: ${status}`);
});

const undivided = { skip: storeKind === 'cluster' && 'a cluster divides limits among its shards' };

test('the job limit refuses creates, and retention forgets ended jobs', undivided, async (t) => {
  const { daemon, url } = await startBoth(t, statusFromPath, [
    '--max-jobs',
    '2',
    '--max-finished',
    '1',
  ]);
  await daemon.run({ id: 'failed', url: `${url}/410` });
  await daemon.run({ id: 'a', url });
  await daemon.create({ id: 'b', url, delay: '1h' });
  assert.equal((await daemon.create({ url })).status, 507);
  await daemon.cancel('b');
  await until(async () => (await daemon.get('a')).status === 404);
  assert.equal((await daemon.get('failed')).status, 200);
  daemon.args.push('--failed-retention', '1ms', '--retention', '1ms');
  await daemon.crash();
  for (const id of ['failed', 'b']) await until(async () => (await daemon.get(id)).status === 404);
});
