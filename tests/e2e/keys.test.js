// Order and limits by key, and priorities.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import {
  assertRefused,
  hang,
  newRandom,
  startBoth,
  startDaemon,
  storeKind,
  times,
  unlessCluster,
  until,
} from './support/harness.js';

const idsOf = (jobs) => jobs.map(({ id }) => id);

// On Redis, a second node shares the work.
async function startNodes(t, respond, args = []) {
  const { daemon, ...receiver } = await startBoth(t, respond, args);
  const others = storeKind === 'embedded' ? [] : [await startDaemon(t, [...args, ...daemon.store])];
  return { daemon, nodes: [daemon, ...others], ...receiver };
}

async function startPulling(t, settings) {
  const daemon = await startDaemon(t);
  await daemon.setQueue('q', { pull: true, ...settings });
  const add = (...jobs) => daemon.batch(jobs.map((job) => ({ queue: 'q', ...job })));
  return { daemon, add, claim: (what) => daemon.claim('q', { limit: 100, ...what }) };
}

test('a key and a priority are shown, sent, searched and checked', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const job = await daemon.run({ url, key: 'müller/1', priority: -7 });
  assert.deepEqual([job.key, job.priority], ['müller/1', -7]);
  assert.equal(arrivals[0].headers['laterd-key'], 'm%C3%BCller%2F1');
  const plain = await daemon.run({ url });
  assert.deepEqual([plain.key, plain.priority], [undefined, undefined]);
  assert.equal(arrivals[1].headers['laterd-key'], undefined);

  const later = { url, delay: '1h' };
  const long = 'k'.repeat(200);
  await daemon.batch([
    { ...later, id: 'a', key: 1042, tags: times(8, (i) => `t${i}`) },
    { ...later, id: 'b', key: '1042', queue: 'other' },
    { ...later, id: 'c', key: long, tags: ['1042'] },
  ]);
  assert.deepEqual((await daemon.ids('key=1042')).sort(), ['a', 'b']);
  assert.deepEqual(await daemon.ids('key=1042&tag=t7'), ['a']);
  assert.deepEqual(await daemon.ids('key=1042&queue=other'), ['b']);
  assert.deepEqual([await daemon.ids(`key=${long}`), await daemon.ids('tag=1042')], [['c'], ['c']]);
  assert.deepEqual((await daemon.get('c')).body.tags, ['1042']);

  const again = (more) => daemon.create({ ...later, id: 'b', queue: 'other', key: 1042, ...more });
  assert.equal((await again({ priority: 0 })).status, 200);
  assert.equal((await again({ priority: 1 })).status, 409);
  assert.equal((await again({ key: 7 })).status, 409);
  assert.equal((await daemon.post('/v1/bulk/cancel', { key: 1042 })).body.count, 2);
  assert.equal((await daemon.get('c')).body.state, 'scheduled');

  for (const key of ['', `${long}k`, 'a\nb', '\u0001a', 1.5, true, [], {}]) {
    assertRefused(await daemon.create({ url, key }), 'key');
  }
  for (const priority of [101, -101, 0.5, 'high', '--1', true, [], 1e30]) {
    assertRefused(await daemon.create({ url, priority }), 'priority');
  }
  const wrong = { key_concurrency: 0, key_rate: 10, ordered: 'often' };
  for (const [field, value] of Object.entries(wrong)) {
    assertRefused(await daemon.setQueue('q', { [field]: value }), field);
  }
  const ordering = await daemon.setQueue('q', { ordered: true });
  if (storeKind === 'cluster') assertRefused(ordering, 'ordered');
  else assert.equal(ordering.body.ordered, true);
  const { body } = await daemon.setQueue('q', { key_concurrency: 2, key_rate: '5/10s' });
  assert.deepEqual([body.key_concurrency, body.key_rate], [2, '5/10s']);

  await daemon.setSchedule('s', { every: '1h', job: { url, key: 'nightly', priority: 3 } });
  const run = (await daemon.post('/v1/schedules/s/run')).body;
  assert.deepEqual([run.key, run.priority], ['nightly', 3]);
  await daemon.ended(run.id);
  assert.deepEqual(await daemon.ids('key=nightly'), [run.id]);
});

test("an order's events arrive in order, through retries and kill -9", unlessCluster, async (t) => {
  const random = newRandom(1);
  const delivered = times(12, () => []);
  const busy = new Set();
  let overlaps = 0;
  let crashing = false;
  const respond = async (response, { headers, body }) => {
    const key = Number(headers['laterd-key']);
    overlaps += busy.has(key) && !crashing;
    busy.add(key);
    await sleep(random.below(4));
    const works = random.below(6) > 0;
    if (works && delivered[key].at(-1) !== Number(body)) delivered[key].push(Number(body));
    busy.delete(key);
    response.writeHead(works ? 200 : 400).end();
  };
  const { daemon, nodes, url, arrivals } = await startNodes(t, respond, ['--redis-lease-margin', '1s']);
  const retry = { max_attempts: 50, delays: ['20ms'] };
  await daemon.setQueue('orders', { url, ordered: true, retry, timeout: '2s' });
  // The ids sort the other way round, and the later events have the higher priority.
  const event = (key, n) => ({ id: `${key}-${99 - n}`, queue: 'orders', key, payload: n, priority: n });
  await daemon.batch(times(12 * 6, (i) => event(i % 12, Math.floor(i / 12))));
  await until(() => arrivals.length >= 30);
  crashing = true;
  await daemon.crash();
  await sleep(10);
  crashing = false;
  const run_at = Date.now();
  for (let n = 6; n < 10; n++) {
    const node = nodes[n % nodes.length];
    await node.batch(times(12, (key) => ({ ...event(key, n), run_at })));
  }
  await until(async () => (await daemon.counts('orders')).succeeded === 120);
  assert.deepEqual(delivered, times(12, () => times(10, (n) => n)));
  assert.equal(overlaps, 0);
});

test('whatever ends or moves the first job of a key frees the next', unlessCluster, async (t) => {
  const { daemon, add, claim } = await startPulling(t, { ordered: true });
  const path = (key) => `/v1/jobs/${key}1`;
  const ways = {
    cancel: (key) => daemon.request('DELETE', path(key)),
    erase: (key) => daemon.request('DELETE', `${path(key)}?erase=true`),
    move: (key) => daemon.request('PATCH', path(key), { delay: '1h' }),
    replace: (key) => add({ id: `${key}1`, key, delay: '1h', on_conflict: 'replace' }),
    rekey: (key) => add({ id: `${key}1`, delay: '1h', on_conflict: 'replace' }),
  };
  for (const [key, free] of Object.entries(ways)) {
    await add({ id: `${key}0`, key, delay: '1h' }, { id: `${key}1`, key }, { id: `${key}2`, key });
    const [first, ...rest] = await claim();
    const held = async () => (await daemon.get(`${key}2`)).body;
    assert.deepEqual([first.id, rest, (await held()).waiting_for], [`${key}1`, [], first.id]);
    await daemon.report('nack', first, { delay: '1h' });
    const { waiting_for, held_by } = await held();
    assert.deepEqual([await claim(), waiting_for, held_by.reason], [[], first.id, 'ordered']);
    assert.equal((await daemon.get(first.id)).body.waiting_for, undefined);
    const waiting = claim({ wait: '1m' });
    await free(key);
    assert.deepEqual(idsOf(await waiting), [`${key}2`], key);
  }

  await add({ id: 'running', key: 'e' }, { id: 'expires', key: 'e', expires_after: '200ms' });
  await add({ id: 'last', key: 'e' });
  const [running] = await claim();
  assert.equal((await daemon.ended('expires')).state, 'expired');
  await daemon.report('ack', running);
  assert.deepEqual(idsOf(await claim({ wait: '1m' })), ['last']);
});

test('a request in flight holds its key, also when its job is replaced', async (t) => {
  const { daemon, url, arrivals } = await startNodes(t, hang);
  await daemon.setQueue('default', { url, key_concurrency: 1 });
  await daemon.create({ id: 'a', key: 'k' });
  await until(() => arrivals.length === 1);
  await daemon.create({ id: 'b', key: 'k' });
  await daemon.create({ id: 'a', key: 'k', delay: '1h', on_conflict: 'replace' });
  await daemon.create({ id: 'other', key: 'other' });
  await until(() => arrivals.length >= 2);
  await sleep(100);
  assert.deepEqual(idsOf(arrivals), ['a', 'other']);
  assert.equal((await daemon.get('b')).body.held_by.reason, 'key_concurrency');
  arrivals[0].response.end();
  await until(() => arrivals[2]?.id === 'b');
});

test('key_concurrency holds over all nodes, and a backlog delays no other key', async (t) => {
  const inFlight = {};
  const most = {};
  const respond = async (response, { headers }) => {
    const key = headers['laterd-key'] ?? 'none';
    inFlight[key] = (inFlight[key] ?? 0) + 1;
    most[key] = Math.max(most[key] ?? 0, inFlight[key]);
    await sleep(key === 'none' ? 500 : 20);
    inFlight[key]--;
    response.end();
  };
  const { daemon, url, arrivals } = await startNodes(t, respond);
  await daemon.setQueue('default', { url, key_concurrency: 3 });
  await daemon.batch(times(2000, () => ({ key: 'big' })));
  await until(() => arrivals.length >= 30);
  await daemon.batch([{ id: 'small', key: 'small' }, ...times(6, () => ({}))]);
  assert.equal((await daemon.ended('small')).state, 'succeeded');
  await until(() => most.none > 3);
  assert.ok(arrivals.length < 1000 && most.big === 3, JSON.stringify([arrivals.length, most]));

  await daemon.setQueue('default', { key_concurrency: null });
  await until(() => most.big > 10);
});

test('keys take turns at a slot that is scarce', async (t) => {
  for (const [args, settings] of [
    [[], { concurrency: 1 }],
    [['--host-concurrency', '1'], {}],
  ]) {
    const { daemon, url, arrivals } = await startBoth(t, undefined, args);
    await daemon.setQueue('default', { url, key_concurrency: 100, paused: true, ...settings });
    await daemon.batch(times(1000, () => ({ key: 'big' })));
    await daemon.batch(times(3, () => ({ key: 'small' })));
    await daemon.setQueue('default', { paused: false });
    const small = () => arrivals.filter(({ headers }) => headers['laterd-key'] === 'small');
    await until(() => small().length === 3);
    assert.ok(arrivals.indexOf(small()[2]) < 100, `${arrivals.indexOf(small()[2])} went first`);
    await daemon.setQueue('default', { paused: true });
  }
});

test("a key's failing endpoint does not hold back its other jobs", async (t) => {
  const respond = (response, { url }) => response.writeHead(url.includes('broken') ? 503 : 200).end();
  const { daemon, url, arrivals } = await startBoth(t, respond);
  await daemon.setQueue('default', { key_concurrency: 2 });
  await daemon.batch(times(1000, () => ({ key: 'k', url: `${url}/broken` })));
  await daemon.batch(times(1000, (i) => ({ key: 'k', url: `${url}/broken/${i}` })));
  const healthy = await daemon.batch(times(20, () => ({ key: 'k', url: `${url}/works` })));
  for (const { id } of healthy) assert.equal((await daemon.ended(id)).state, 'succeeded');
  assert.ok(arrivals.length < 300, `${arrivals.length} requests`);
});

test('key_rate spaces the starts of each key, through idle time and a restart', async (t) => {
  const { daemon, nodes, url, arrivals } = await startNodes(t);
  await daemon.setQueue('default', { url, key_rate: '10/s' });
  const made = await daemon.batch(times(12, (i) => ({ key: i % 2 })));
  const jobs = await Promise.all(made.map(({ id }) => daemon.ended(id)));
  for (const key of ['0', '1']) {
    const starts = jobs
      .filter((job) => job.key === key)
      .map(({ history }) => Date.parse(history[0].started_at));
    assert.ok(Math.max(...starts) - Date.parse(jobs[0].run_at) >= 500, `${starts}`);
  }

  await daemon.setQueue('slow', { url, key_rate: '1/h' });
  await daemon.run({ queue: 'slow', key: 'k' });
  await daemon.crash();
  await nodes.at(-1).create({ id: 'held', queue: 'slow', key: 'k' });
  await daemon.run({ queue: 'slow', key: 'other' });
  await daemon.run({ queue: 'slow' });
  assert.deepEqual([arrivals.length, (await daemon.get('held')).body.held_by.reason], [15, 'key_rate']);
  await daemon.setQueue('slow', { key_rate: '100/s' });
  assert.equal((await daemon.ended('held')).state, 'succeeded');
});

test('the highest priority goes first among the jobs that are due', async (t) => {
  const { daemon, add, claim } = await startPulling(t);
  await add(...times(3000, () => ({ priority: -1 })));
  await add({ id: 'plain' }, { id: 'keyed', key: 'k', delay_ms: 1 }, { id: 'two', priority: 2 });
  await add({ id: 'top', priority: 100, key: 'k' }, { id: 'later', priority: 100, delay: '1h' });
  await sleep(2);
  await daemon.crash();
  const first = [];
  while (first.length < 5) first.push(...(await claim({ limit: 1, wait: '1m' })));
  assert.deepEqual(idsOf(first.slice(0, 2)), ['top', 'two']);
  assert.deepEqual(idsOf(first.slice(2, 4)).sort(), ['keyed', 'plain']);
  assert.equal(first[4].priority, -1);
});

test('an urgent job overtakes a backlog that waits for its host', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, hang, ['--host-concurrency', '1']);
  await daemon.batch(times(500, () => ({ url })));
  await until(() => arrivals.length === 1);
  await daemon.batch([
    { id: 'low', url, priority: -1 },
    { id: 'second', url, priority: 1 },
    { id: 'first', url, priority: 2 },
  ]);
  for (let count = 2; count <= 4; count++) {
    arrivals.at(-1).response.end();
    await until(() => arrivals.length === count);
  }
  assert.deepEqual(idsOf(arrivals.slice(1, 3)), ['first', 'second']);
  assert.notEqual(arrivals[3].id, 'low');
});

test("a key's order survives an export, and a change of the setting", unlessCluster, async (t) => {
  const from = await startPulling(t, { ordered: true });
  await from.add(...times(20, (n) => ({ id: `${99 - n}`, key: 'k', priority: n % 2 })));
  const { text } = await from.daemon.request('GET', '/v1/export');
  const daemon = await startDaemon(t);
  assert.equal((await daemon.post('/v1/import', text)).status, 200);
  const claim = () => daemon.claim('q', { limit: 100, wait: '1m' });
  for (let n = 0; n < 10; n++) {
    const jobs = await claim();
    assert.deepEqual(idsOf(jobs), [`${99 - n}`]);
    await daemon.report(n < 9 ? 'ack' : 'nack', jobs[0], n < 9 ? {} : { delay: '1h' });
  }
  await daemon.setQueue('q', { ordered: false });
  const rest = [];
  while (rest.length < 10) rest.push(...(await claim()));
  assert.deepEqual(idsOf(rest).join(), '88,86,84,82,80,89,87,85,83,81');
});
