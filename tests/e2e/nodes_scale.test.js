// A cluster's work is in proportion to its jobs, and no shard is forgotten for that.
import assert from 'node:assert/strict';
import { before, describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import {
  assertRefused,
  embeddedOnly,
  hang,
  inParallel,
  startReceiver,
  times,
  until,
} from './support/harness.js';
import { PATIENT, idsOf, startNodes } from './support/nodes.js';
import { functionCalls, startCluster } from './support/redis.js';

const SHARDS = 64;

describe('many shards', embeddedOnly, () => {
  let cluster;
  let stores = 0;
  before(async () => {
    const deaf = 'user deaf on >secret ~* &* +@all -publish';
    cluster = await startCluster(undefined, { lines: ['save ""', deaf] });
  });

  const newStore = (login = '') => ({
    url: cluster.url.replace('://', `://${login}`),
    flags: ['--redis-prefix', `${stores++}:`, '--redis-shards', `${SHARDS}`, ...PATIENT],
  });

  // The nodes' own calls, of about two for each shard and second, are taken off.
  async function callsFor(nodes, work) {
    const [calls, began] = [await functionCalls(cluster.masters), performance.now()];
    await work();
    const made = (await functionCalls(cluster.masters)) - calls;
    return made - 2 * SHARDS * nodes.length * Math.ceil((performance.now() - began) / 1000);
  }

  test('a read without the position, and a job that is due alone, take few calls', async (t) => {
    const nodes = await startNodes(t, newStore(), 1);
    const { url } = await startReceiver(t);
    await nodes[0].create({ id: 'a', url, delay: '1h' });
    const read = () => nodes[0].get('a', '?position=false');
    assert.ok((await callsFor(nodes, () => inParallel(300, read))) <= 300 + SHARDS);
    const calls = await callsFor(nodes, async () => {
      for (let i = 0; i < 100; i++) await nodes[0].run({ url });
    });
    assert.ok(calls < 100 * 10, `${calls} calls`);
  });

  test('limits by key and priorities hold over all shards and nodes', async (t) => {
    const nodes = await startNodes(t, newStore(), 2, ['--redis-shards', '8']);
    const [{ url, arrivals }, inFlight, most] = [await startReceiver(t, hang), {}, {}];
    assertRefused(await nodes[0].setQueue('default', { ordered: true }), 'ordered');
    await nodes[0].setQueue('default', { url, key_concurrency: 2 });
    await nodes[1].batch(times(60, (i) => ({ key: i % 3 })));
    await until(() => arrivals.length >= 6);
    for (let counted = 0, answered = 0; answered < 60; answered++) {
      await until(() => arrivals.length > answered);
      for (const { headers } of arrivals.slice(counted, (counted = arrivals.length))) {
        const key = headers['laterd-key'];
        inFlight[key] = (inFlight[key] ?? 0) + 1;
        most[key] = Math.max(most[key] ?? 0, inFlight[key]);
      }
      inFlight[arrivals[answered].headers['laterd-key']]--;
      arrivals[answered].response.end();
    }
    assert.deepEqual(most, { 0: 2, 1: 2, 2: 2 });

    await nodes[0].setQueue('paced', { pull: true, key_rate: '1/h' });
    await nodes[0].batch(times(40, (i) => ({ queue: 'paced', key: i % 2, priority: i })));
    const claim = (node, wait) => node.claim('paced', { limit: 10, wait });
    const first = [...(await claim(nodes[1], '1m')), ...(await claim(nodes[0], '200ms'))];
    assert.deepEqual(first.map(({ priority }) => priority), [39, 38]);
    assert.deepEqual(await claim(nodes[1], '200ms'), []);
  });

  test('a backlog is delivered once, in batches', async (t) => {
    const nodes = await startNodes(t, newStore(), 2);
    const { url, arrivals } = await startReceiver(t);
    await nodes[0].setQueue('default', { paused: true });
    await nodes[0].batch(times(4000, (id) => ({ id, url })));
    const calls = await callsFor(nodes, async () => {
      await nodes[1].setQueue('default', { paused: false });
      await until(() => arrivals.length >= 4000);
    });
    assert.equal(idsOf(arrivals).size, 4000);
    assert.ok(calls < 4000 * 3, `${calls} calls`);
  });

  test('a few due jobs go in order, whatever their shards', async (t) => {
    const [node] = await startNodes(t, newStore(), 1, ['--concurrency', '1']);
    const { url, arrivals } = await startReceiver(t);
    await node.setQueue('default', { paused: true });
    const first = Date.now() - 1000;
    await node.batch(times(40, (id) => ({ id, url, run_at: first + id })));
    await node.setQueue('default', { paused: false });
    await until(() => arrivals.length === 40);
    assert.deepEqual([...idsOf(arrivals)], times(40, String));
  });

  test('an idle node does not go through the queues', async (t) => {
    const [node] = await startNodes(t, newStore(), 1);
    await node.batch(times(300, (i) => ({ queue: `q${i}`, url: node.url, delay: '1h' })));
    const searches = async () => {
      const stats = await cluster.masters[0].send('INFO', 'commandstats');
      return ['zrangebylex', 'fcall'].map((name) => stats.match(`_${name}:calls=(\\d+)`)[1]);
    };
    await until(async () => {
      const [searched, called] = await searches();
      await sleep(1100);
      const [searchedNow, calledNow] = await searches();
      // A shard's poll and upkeep make seven searches together. It has about five of the queues.
      return calledNow - called <= SHARDS * 2 && searchedNow - searched < 4 * (calledNow - called);
    });
  });

  test('with no notifications, a node finds the queues and parked jobs of a dead one', async (t) => {
    const store = newStore('deaf:secret@');
    const limits = ['--host-concurrency', '2'];
    const [heir, doomed] = await startNodes(t, store, 2, limits);
    let respond = hang;
    const { url, arrivals } = await startReceiver(t, (response) => respond(response));
    heir.child.kill('SIGSTOP');
    try {
      await doomed.batch(times(200, (id) => ({ id, url, timeout: '2s' })));
      await until(() => arrivals.length >= 2);
      // More changes than a shard keeps.
      await inParallel(140, (i) => doomed.setQueue(`q${i}`, { url }));
      await doomed.batch(times(140, (i) => ({ id: `q${i}`, queue: `q${i}`, delay: '1s' })));
      await doomed.end('SIGKILL');
    } finally {
      respond = (response) => response.end();
      heir.child.kill('SIGCONT');
    }
    await until(() => idsOf(arrivals).size === 340);
    await until(async () => (await heir.counts()).succeeded === 200);
  });
});
