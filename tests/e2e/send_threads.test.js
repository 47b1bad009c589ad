// Several sender threads keep the promises of one.
import assert from 'node:assert/strict';
import { copyFileSync, readFileSync, readdirSync, readlinkSync } from 'node:fs';
import { test } from 'node:test';

import {
  embeddedOnly,
  hang,
  newCertificate,
  startDaemon,
  startReceiver,
  times,
  until,
} from './support/harness.js';

const FOUR = ['--send-threads', '4'];
const WIDE = ['--host-concurrency', '128']; // So that 64 requests may hang at one endpoint.
const retry = { max_attempts: 1 };

const inProc = (daemon, folder, read) =>
  readdirSync(`/proc/${daemon.child.pid}/${folder}`).map((name) => {
    try {
      return read(`/proc/${daemon.child.pid}/${folder}/${name}`);
    } catch {
      return ''; // It has just gone.
    }
  });

// How many times each sender thread has gone to sleep.
const senders = (daemon) =>
  inProc(daemon, 'task', (task) => readFileSync(`${task}/status`, 'utf8'))
    .filter((status) => status.startsWith('Name:\tlaterd-send\n'))
    .map((status) => Number(/^voluntary_ctxt_switches:\s+(\d+)/m.exec(status)[1]));

// Other than files.
const descriptors = (daemon) =>
  inProc(daemon, 'fd', readlinkSync).filter((target) => /^\w+:/.test(target)).length;

const connectionsOf = (arrivals) => new Set(arrivals.map(({ response }) => response.req.socket));

// All of the requests are in flight at once. Gives their arrivals.
async function holdAtOnce(daemon, { url, arrivals }, count) {
  const before = arrivals.length;
  await daemon.batch(times(count, () => ({ url, retry })));
  await until(() => arrivals.length === before + count);
  return arrivals.slice(before);
}

async function answer(daemon, held) {
  const before = (await daemon.counts()).succeeded;
  for (const { response } of held) response.end();
  await until(async () => (await daemon.counts()).succeeded === before + held.length);
  return held;
}

const sendAtOnce = async (daemon, receiver, count) =>
  answer(daemon, await holdAtOnce(daemon, receiver, count));

test('the threads follow the cores, the setting and the descriptors', embeddedOnly, async (t) => {
  const [, core] = /Cpus_allowed_list:\s+(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'));
  const one = await startDaemon(t, [], { wrapper: ['taskset', '-c', core] });
  assert.equal(senders(one).length, 1);

  const many = ['--send-threads', '100'];
  const few = await startDaemon(t, many, { wrapper: ['prlimit', '--nofile=400'] });
  assert.match(few.log, /--send-threads is lowered to 5,/);
  assert.equal(senders(few).length, 5);
  assert.ok(descriptors(few) <= descriptors(one) + 4 * 7);
});

test('one busy host uses every thread, and keeps its connections', embeddedOnly, async (t) => {
  const [tls, other] = times(2, newCertificate);
  const receiver = await startReceiver(t, hang, tls);
  const daemon = await startDaemon(t, [...FOUR, ...WIDE, '--ca-file', tls.file]);
  const threadsFor = async (count) => {
    const before = senders(daemon);
    await sendAtOnce(daemon, receiver, count);
    return senders(daemon).filter((sleeps, i) => sleeps > before[i]).length;
  };
  await until(() => senders(daemon).every((sleeps) => sleeps > 0));
  await sendAtOnce(daemon, receiver, 8);
  assert.equal(await threadsFor(8), 1);
  assert.equal(await threadsFor(64), 4);
  for (const count of [1, 5, 64, 20]) await sendAtOnce(daemon, receiver, count);
  // On a busy machine, one is now and then replaced. Without reuse there would be 170.
  const { size } = connectionsOf(receiver.arrivals);
  assert.ok(size >= 64 && size < 72, `${size} connections`);

  await t.test('after a reload, no thread uses a connection or a session from before', async () => {
    copyFileSync(other.file, tls.file);
    await daemon.reload();
    const before = receiver.arrivals.length;
    const jobs = await daemon.batch(times(64, () => ({ url: receiver.url, retry })));
    assert.match((await daemon.ended(jobs[0].id)).history[0].error, /certificate/);
    await until(async () => (await daemon.counts()).running === 0);
    assert.equal(receiver.arrivals.length, before);
  });
});

test('all threads together keep twice --concurrency connections', embeddedOnly, async (t) => {
  const receivers = await Promise.all(times(12, () => startReceiver(t, hang)));
  const daemon = await startDaemon(t, [...FOUR, '--concurrency', '8']);
  await daemon.read('/v1/stats');
  const idle = descriptors(daemon);
  for (const receiver of receivers) await sendAtOnce(daemon, receiver, 4);
  assert.equal(descriptors(daemon), idle + 16);

  // Those that were used last are the ones kept.
  const last = receivers.at(-1);
  await sendAtOnce(daemon, last, 4);
  assert.equal(connectionsOf(last.arrivals).size, 4);
});

test('a cancel and a stop reach the requests of every thread', async (t) => {
  const receiver = await startReceiver(t, hang);
  const daemon = await startDaemon(t, [...FOUR, ...WIDE]);
  await sendAtOnce(daemon, receiver, 64);

  // A request whose kept connection breaks is sent again, unless its job has been cancelled.
  const held = await holdAtOnce(daemon, receiver, 64);
  const [cancelled, others] = [0, 1].map((half) => held.filter((_, i) => i % 2 === half));
  await Promise.all(cancelled.map(({ id }) => daemon.cancel(id)));
  for (const { response } of held) response.destroy();
  for (const { id } of cancelled) assert.equal((await daemon.ended(id)).attempts, 1);
  await until(() => receiver.arrivals.length >= 128 + 32);

  await daemon.setQueue('default', { paused: true });
  await daemon.end('SIGTERM');
  const idsOf = (arrivals) => arrivals.map(({ id }) => id).sort();
  assert.deepEqual(idsOf(receiver.arrivals.slice(128)), idsOf(others));
  await daemon.start();
  for (const { id } of others)
    assert.match((await daemon.get(id)).body.history[0].error, /interrupted/);
});
