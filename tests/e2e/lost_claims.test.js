// A claim that reaches nobody costs its job nothing.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { describe, test } from 'node:test';

import { embeddedOnly, hang, startDaemon, startReceiver, times, until } from './support/harness.js';
import { PATIENT, idsOf, startNodes, status } from './support/nodes.js';
import { startAlone } from './support/redis.js';

const PULL_ONCE = { pull: true, retry: { max_attempts: 1 } };
const stateOf = async (node, id) => (await node.get(id)).body.state;

// A way to Redis. `stall` picks the next call of a function, and from there on holds either that
// connection's requests or its replies, until `release`. `cut` closes it on the node's side only.
async function startWay(t, redis) {
  let trap;
  const server = net.createServer({ noDelay: true }, (near) => {
    const far = net.connect({ port: redis.port, host: '127.0.0.1', noDelay: true });
    const held = {};
    const pass = (kind, to, bytes) => (held[kind] ? held[kind].push(bytes) : to.write(bytes));
    near.on('error', hang).on('data', (bytes) => {
      if (trap && bytes.includes(`_${trap.name}\r\n`)) {
        const { kind, resolve } = trap;
        [trap, held[kind]] = [undefined, []];
        const release = () => {
          (kind === 'requests' ? far : near).write(Buffer.concat(held[kind]));
          held[kind] = undefined;
          return kind === 'requests' && once(far.end(), 'close');
        };
        resolve({ release, cut: () => near.destroy() });
      }
      pass('requests', far, bytes);
    });
    far.on('error', hang).on('data', (bytes) => pass('replies', near, bytes));
    far.on('close', () => near.destroy());
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  t.after(() => void server.close());
  return {
    url: `redis://127.0.0.1:${server.address().port}`,
    stall: (name, kind) => new Promise((resolve) => (trap = { name, kind, resolve })),
  };
}

// `node` reaches Redis by the way. Its claims would last for an hour.
async function startStalling(t, flags = PATIENT) {
  const store = await startAlone(t);
  const way = await startWay(t, store.redis);
  const [node] = await startNodes(t, way, 1, [...flags, '--timeout', '1h']);
  const [index] = await store.redis.send('KEYS', '*:index');
  const running = () => store.redis.send('ZLEXCOUNT', index, '[b', '(c');
  const startOther = async () => (await startNodes(t, store, 1, PATIENT))[0];
  return { way, node, running, startOther };
}

describe('lost claims', { concurrency: 3 }, () => {
  for (const [signal, state] of [
    ['SIGKILL', 'scheduled'],
    ['SIGTERM', 'failed'],
  ])
    test(`a lease that lapses after ${signal} leaves its job ${state}`, async (t) => {
      const daemon = await startDaemon(t);
      await daemon.setQueue('q', PULL_ONCE);
      await daemon.create({ id: 'a', queue: 'q' });
      const [first] = await daemon.claim('q', { lease: '2s' });
      await daemon.end(signal);
      await daemon.start();
      await until(async () => (await stateOf(daemon, 'a')) !== 'running');
      assert.equal(await stateOf(daemon, 'a'), state);

      await daemon.claim('q', { lease: '200ms' });
      assert.equal((await daemon.report('ack', first)).status, 409);
      assert.equal((await daemon.ended('a')).state, 'failed');
      assert.equal((await daemon.request('GET', '/v1/export')).text.includes('stop'), false);
    });

  for (const [name, settings] of Object.entries({ plain: {}, limited: { concurrency: 3 } }))
    test(`a ${name} queue's worker gets 503 from a stall, and then the jobs`, embeddedOnly, async (t) => {
      const { way, node } = await startStalling(t, []);
      await node.setQueue('q', { ...PULL_ONCE, ...settings });
      await node.batch(times(3, () => ({ queue: 'q' })));
      way.stall('take', 'replies');
      const lease = settings.concurrency ? '1h' : '100ms';
      assert.equal((await node.post('/v1/queues/q/claim', { limit: 3, lease })).status, 503);
      await until(async () => (await node.counts('q'))?.scheduled === 3);
      const jobs = await until(() => node.claim('q', { limit: 3, wait: '1m' }));
      assert.deepEqual(
        jobs.map(({ attempts, history }) => [attempts, history]),
        times(3, () => [1, []]),
      );
    });

  test('a worker gets 503 if Redis is lost before the take', embeddedOnly, async (t) => {
    const { way, node } = await startStalling(t);
    await node.setQueue('q', PULL_ONCE);
    await node.create({ queue: 'q' });
    way.stall('peek', 'replies').then(({ cut }) => cut());
    assert.equal((await node.post('/v1/queues/q/claim')).status, 503);
  });

  for (const name of ['begin_turn', 'take'])
    test(`a lost ${name} uses up no start of a queue's rate`, embeddedOnly, async (t) => {
      const { way, node } = await startStalling(t);
      await node.setQueue('q', { ...PULL_ONCE, rate: '1/h' });
      await node.batch(times(2, () => ({ queue: 'q' })));
      way.stall(name, 'replies').then(({ cut }) => setTimeout(cut, 100));
      assert.equal((await node.post('/v1/queues/q/claim')).status, 503);
      const jobs = await until(() => node.claim('q', { limit: 2, wait: '1m' }));
      assert.deepEqual([jobs.length, await node.claim('q')], [1, []]);
    });

  test('a lease that is over when its answer comes is given back', embeddedOnly, async (t) => {
    const { way, node } = await startStalling(t);
    await node.setQueue('q', PULL_ONCE);
    await node.create({ id: 'a', queue: 'q' });
    way.stall('take', 'replies').then(({ release }) => setTimeout(release, 1500));
    assert.equal((await node.post('/v1/queues/q/claim', { lease: '1s' })).status, 503);
    assert.equal((await node.claim('q', { wait: '1m' }))[0].attempts, 1);
  });

  test('a cancel and a replacement during a lost take get true answers', embeddedOnly, async (t) => {
    const { way, node, running, startOther } = await startStalling(t);
    const { url, arrivals } = await startReceiver(t);
    await node.setQueue('default', { concurrency: 2 });
    const stalling = way.stall('take', 'replies');
    const run_at = Date.now() + 1000; // By then the node has the settings, so its take is not refused.
    await node.batch(['cancelled', 'replaced'].map((id) => ({ id, url, run_at })));
    const { cut } = await stalling;
    await until(async () => (await running()) === 2);
    const other = await startOther();
    assert.equal((await other.cancel('cancelled')).status, 202);
    await other.setQueue('default', { concurrency: 1 });
    await other.create({ id: 'replaced', url, payload: 2, on_conflict: 'replace' });
    cut();
    const { state, attempts } = await other.ended('cancelled');
    assert.deepEqual([state, attempts], ['cancelled', 0]);
    assert.equal((await other.ended('replaced')).state, 'succeeded');
    assert.deepEqual(arrivals.map(({ body }) => `${body}`), ['2']);
  });

  for (const kind of ['replies', 'requests'])
    test(`a backlog is sent once, though a streak's ${kind} are held up`, embeddedOnly, async (t) => {
      const { way, node } = await startStalling(t);
      const { url, arrivals } = await startReceiver(t);
      const stalling = way.stall('take_streak', kind);
      await node.setQueue('default', { paused: true });
      await node.batch(times(200, () => ({ url, retry: { max_attempts: 1 } })));
      node.setQueue('default', { paused: false });
      const { cut, release } = await stalling;
      cut();
      await until(async () => (await node.counts())?.succeeded === 200);
      assert.deepEqual([arrivals.length, idsOf(arrivals).size], [200, 200]);
      assert.ok((await node.list()).every(({ attempts }) => attempts === 1));
      if (kind === 'replies') return;

      const { run_at } = (await node.create({ id: 'later', url, delay: '1s' })).body;
      node.child.kill('SIGSTOP');
      await until(() => Date.now() > Date.parse(run_at));
      await release();
      node.child.kill('SIGCONT');
      const { state, attempts } = await node.ended('later');
      assert.deepEqual([state, attempts], ['succeeded', 1]);
    });

  test("a take that comes late gets nothing, and another node's claim stays", embeddedOnly, async (t) => {
    const { way, node, running, startOther } = await startStalling(t);
    const other = await startOther();
    await node.setQueue('q', PULL_ONCE);
    await node.batch(['a', 'b', 'c'].map((id) => ({ id, queue: 'q' })));
    const stalling = way.stall('take', 'requests');
    const claiming = node.post('/v1/queues/q/claim', { limit: 3, lease: '1h' });
    const { cut, release } = await stalling;
    const leased = await until(async () => (await other.claim('q', { lease: '1h' }))?.[0]);
    cut();
    assert.equal((await claiming).status, 503);
    await until(async () => (await status(node)) === 200);
    await release();
    await until(async () => (await running()) === 1);
    assert.equal((await other.report('ack', leased)).body.state, 'succeeded');
    const rest = await until(() => node.claim('q', { limit: 3, wait: '1m' }));
    assert.deepEqual(rest.map(({ attempts }) => attempts), [1, 1]);
  });

  test("a lapse counts if the lease's node lives, and not if it died before its reply", embeddedOnly, async (t) => {
    const { way, node, startOther } = await startStalling(t);
    const other = await startOther();
    await node.setQueue('q', PULL_ONCE);
    await node.batch(['a', 'b'].map((id) => ({ id, queue: 'q' })));
    await node.claim('q', { lease: '200ms' });
    assert.equal((await other.ended('a')).state, 'failed');

    way.stall('take', 'replies');
    node.post('/v1/queues/q/claim', { lease: '500ms' }).catch(hang);
    await until(async () => (await stateOf(other, 'b')) === 'running');
    await node.end('SIGKILL');
    assert.equal((await other.claim('q', { wait: '1m' }))[0]?.id, 'b');
  });
});
