// The backlog fixtures were left by the first release: 150 jobs for a route that answers
// 503, some tried and some parked, and behind them one for another route of that host.
import assert from 'node:assert/strict';
import { cpSync, readFileSync } from 'node:fs';
import { describe, test } from 'node:test';

import {
  assertExports,
  embeddedOnly,
  newFolder,
  startDaemon,
  startReceiver,
  until,
} from './support/harness.js';
import { startNodes } from './support/nodes.js';
import { startAlone } from './support/redis.js';

// The jobs name a host that does not exist, so the receiver is their proxy.
async function assertIsolatedAndWhole(t, start, mostAhead = 100) {
  let broken = true;
  const { url, arrivals } = await startReceiver(t, (response, { id }) =>
    response.writeHead(broken && id !== 'healthy' ? 503 : 200).end(),
  );
  const daemon = await start(['--proxy', url]);
  assert.equal((await daemon.ended('healthy')).state, 'succeeded');
  const ahead = arrivals.findIndex(({ id }) => id === 'healthy');
  assert.ok(ahead < mostAhead, `it came after ${ahead} others`);
  broken = false;
  await until(async () => (await daemon.counts()).succeeded === 151);
}

async function startOldRedis(t) {
  const folder = newFolder();
  cpSync('tests/fixtures/redis-v1-backlog', folder, { recursive: true });
  const store = await startAlone(t, { lines: ['save ""', `dir ${folder}`] });
  const [layout] = await store.redis.send('KEYS', '*:layout');
  return { store, redis: store.redis, layout, key: (name) => layout.replace('layout', name) };
}

describe('an upgrade', embeddedOnly, () => {
  test('of the log isolates old jobs, and marks it as one that the old release refuses', async (t) => {
    const data = newFolder();
    cpSync('tests/fixtures/v1-backlog', data, { recursive: true });
    const version = () => readFileSync(`${data}/0000000001.log`).readUInt32LE(8);
    assert.equal(version(), 1);
    await assertIsolatedAndWhole(t, (args) => startDaemon(t, args, { data }));
    assert.equal(version(), 2);
  });

  test('of Redis isolates old jobs, and shuts out old nodes that still run', async (t) => {
    const { store, redis, layout, key } = await startOldRedis(t);
    // Each node may have 48 requests out before it learns that the route fails.
    await assertIsolatedAndWhole(t, async (args) => (await startNodes(t, store, 2, args))[0], 130);
    assert.equal(await redis.send('GET', layout), 'version 2, 1 shards');
    assert.equal(await redis.send('TYPE', key('jobs')), 'string');
    assert.equal(await redis.send('ZLEXCOUNT', key('index'), '[w', '(x'), 0);
  });

  test("of Redis leaves new nodes working after an old node's change to a queue", async (t) => {
    const { store, redis, key } = await startOldRedis(t);
    const { url } = await startReceiver(t);
    const [node] = await startNodes(t, store, 1, ['--proxy', url]);
    await node.setQueue('other', { concurrency: 5 });
    await redis.send('HINCRBY', key('meta'), 'version other', 1);
    assert.equal((await node.run({ url, queue: 'other' })).state, 'succeeded');
  });

  test('of Redis is made again if an old snapshot comes back', async (t) => {
    const { store, redis } = await startOldRedis(t);
    const { url } = await startReceiver(t);
    const [node] = await startNodes(t, store, 1, ['--proxy', url]);
    await node.create({ id: 'after the snapshot', url, delay: '1d' });
    await redis.kill();
    await redis.start();
    await until(async () => (await node.get('after the snapshot')).status === 404);
    await until(async () => (await node.counts())?.succeeded === 151);
  });

  test('of Redis that was cut short is finished by the next start', async (t) => {
    const { store, redis, layout } = await startOldRedis(t);
    const { url } = await startReceiver(t, (response) => response.writeHead(503).end());
    const [first] = await startNodes(t, store, 1, ['--proxy', url]);
    await first.end('SIGTERM');
    await redis.send('SET', layout, 'version 1, 1 shards');
    await assertIsolatedAndWhole(t, async (args) => (await startNodes(t, store, 1, args))[0]);
    assert.equal(await redis.send('GET', layout), 'version 2, 1 shards');
  });
});

describe('version 2 opens whole', embeddedOnly, () => {
  const KEEP = ['--retention', '3650d', '--failed-retention', '3650d'];

  test('as a log', async (t) => {
    const data = newFolder();
    cpSync('tests/fixtures/v2/0000000001.log', `${data}/0000000001.log`);
    await assertExports(await startDaemon(t, KEEP, { data }), 'tests/fixtures/v2/export.jsonl');
  });

  test('on Redis', async (t) => {
    const folder = newFolder();
    cpSync('tests/fixtures/redis-v2/dump.rdb', `${folder}/dump.rdb`);
    const store = await startAlone(t, { lines: ['save ""', `dir ${folder}`] });
    const [node] = await startNodes(t, store, 1, KEEP);
    await assertExports(node, 'tests/fixtures/redis-v2/export.jsonl');
  });
});
