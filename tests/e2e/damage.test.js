import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';

import {
  embeddedOnly,
  newFolder,
  runToEnd,
  startBoth,
  startDaemon,
  times,
  until,
} from './support/harness.js';

const SMALL_LOG = ['--segment-size', '64KiB', '--max-payload', '8KiB'];
const fileOf = (data, number) => `${data}/${String(number).padStart(10, '0')}.log`;
const contentOf = (data) => readdirSync(data).map((name) => readFileSync(`${data}/${name}`));
const check = (data, ...more) => runToEnd(['check', '--data', data, ...more]);
const linesOf = async (daemon) =>
  (await daemon.request('GET', '/v1/export')).text.split('\n').slice(1, -2).sort();

function change(path, edit) {
  const bytes = readFileSync(path);
  edit(bytes);
  writeFileSync(path, bytes);
}

async function makeFolder(t) {
  const { daemon, url } = await startBoth(t, undefined, SMALL_LOG);
  await daemon.setQueue('default', { rate: '100/s' });
  await daemon.create({ id: 'victim', url, delay: '1d', body: 'find me' });
  await daemon.batch(times(600, (id) => ({ id, url, delay: '1d', body: 'x'.repeat(1000) })));
  await daemon.cancel('victim');
  await daemon.run({ id: 'done', url });
  await daemon.setSchedule('s', { every: '1d', job: { url } });
  await daemon.post('/v1/zset', ['ZADD', 'k', 1, 'a']);
  const lines = await linesOf(daemon);
  assert.match(check(daemon.data).stderr, /in use/);
  await daemon.end('SIGTERM');
  const copy = () => {
    const data = newFolder();
    cpSync(daemon.data, data, { recursive: true });
    return data;
  };
  return { copy, lines };
}

test(
  'check reports each kind of damage that stops a start, and salvage saves the rest',
  embeddedOnly,
  async (t) => {
    const { copy, lines } = await makeFolder(t);
    const flip = (number, find) => (data) =>
      change(fileOf(data, number), (bytes) => (bytes[find(bytes)] ^= 1));
    for (const [damage, report, leastLost, mostLost] of [
      [() => {}, /600 pending jobs, 2 ended jobs, 1 schedules, 1 sorted sets\n.* is sound/, 0, 0],
      [
        flip(1, (bytes) => bytes.indexOf('find me')),
        /0001.log: \d+ bytes at offset \d+ .*job "victim"\n.*"victim" is lost/,
        1,
        1,
      ],
      [flip(2, () => 30), /0002.log: its header/, 0, 0],
      [flip(2, () => 55), /0002.log: 16 bytes at offset 48/, 0, 0],
      [
        (data) => change(fileOf(data, 2), (bytes) => bytes.fill(0, 8192, 12288)),
        /pending jobs were last changed before/,
        4,
        5,
      ],
      [(data) => rmSync(fileOf(data, 2)), /0002.log is missing/, 150, 220],
      [(data) => rmSync(fileOf(data, 1)), /0001.log is missing/, 150, 220],
    ]) {
      const [data, saved] = [copy(), `${newFolder()}/saved`];
      damage(data);
      const before = contentOf(data);
      const { status, stdout } = check(data);
      assert.match(stdout, report);
      assert.equal(status, /is sound/.test(stdout) ? 0 : 1);
      if (status !== 0)
        assert.match(runToEnd(['--data', data, '--listen', '127.0.0.1:0']).stderr, /laterd check/);
      assert.equal(check(data, '--salvage', saved).status, 0);
      assert.match(check(data, '--salvage', saved).stderr, /has a log already/);
      assert.deepEqual([contentOf(data), check(saved).status], [before, 0]);
      assert.equal(
        runToEnd(['secret', '--data', saved]).stdout,
        runToEnd(['secret', '--data', data]).stdout,
      );

      const kept = new Set(await linesOf(await startDaemon(t, SMALL_LOG, { data: saved })));
      const lost = lines.filter((line) => !kept.has(line)).length;
      assert.ok(lost >= leastLost && lost <= mostLost, `${lost} lost: ${stdout}`);
    }
  },
);

test(
  'a torn tail is no damage, a salvage can pause, and a newer version is left alone',
  embeddedOnly,
  async (t) => {
    const { copy } = await makeFolder(t);
    const [torn, newer, saved] = [copy(), copy(), newFolder()];
    change(fileOf(torn, 4), (bytes) => bytes.write('torn', bytes.length - 5000));
    assert.match(check(torn).stdout, /torn.*is sound/s);
    check(torn, '--paused', '--salvage', saved);
    const paused = await startDaemon(t, [], { data: saved });
    for (const path of ['queues/default', 'schedules/s'])
      assert.equal((await paused.read(`/v1/${path}`)).paused, true);

    change(fileOf(newer, 2), (bytes) => bytes.writeUInt32LE(99, 8));
    const before = contentOf(newer);
    assert.match(
      runToEnd(['--data', newer, '--listen', '127.0.0.1:0']).stderr,
      /version 99.*newer laterd/,
    );
    assert.deepEqual(contentOf(newer), before);
    assert.match(check(`${saved}/none`).stderr, /no data folder/);
  },
);

// Creates jobs until one is refused, and sees that all else goes on until there is room again.
async function fillAndRecover({ daemon, url, arrivals }, makeRoom) {
  await daemon.setQueue('default', { paused: true });
  let count = 0;
  let reply;
  while ((reply = await daemon.create({ id: count, url, body: 'x'.repeat(2000) })).status === 201)
    count++;
  assert.deepEqual([reply.status, reply.body.error.code, count > 10], [507, 'disk_full', true]);
  assert.equal((await daemon.get(count)).status, 404);
  assert.equal((await daemon.cancel(0)).status, 200);
  await daemon.setQueue('default', { paused: false });
  await until(async () => (await daemon.counts()).succeeded === count - 1);
  assert.equal(arrivals.length, count - 1);

  makeRoom();
  await until(async () => (await daemon.create({ url, body: 'x'.repeat(8000) })).status === 201);
  assert.equal((await daemon.request('GET', '/readyz')).status, 200);
}

const canMount =
  spawnSync('unshare', ['-rm', 'mount', '-t', 'tmpfs', 'none', newFolder()]).status === 0;

test(
  'on a disk that is really full',
  { skip: embeddedOnly.skip || (!canMount && 'it needs user namespaces, to mount one') },
  async (t) => {
    const data = newFolder();
    const script = `mount -t tmpfs -o size=4m none ${data} && head -c 2m /dev/zero >${data}/ballast && exec "$0" "$@"`;
    const both = await startBoth(t, undefined, SMALL_LOG, {
      data,
      wrapper: ['unshare', '-rm', 'sh', '-c', script],
    });
    await fillAndRecover(both, () => rmSync(`/proc/${both.daemon.child.pid}/root${data}/ballast`));
  },
);

test('under a limit on file size that comes and goes', embeddedOnly, async (t) => {
  const both = await startBoth(t, undefined, SMALL_LOG);
  const limit = (size) =>
    execFileSync('prlimit', [`--pid=${both.daemon.child.pid}`, `--fsize=${size}:`]);
  await both.daemon.run({ url: both.url, queue: 'first' });
  both.arrivals.length = 0;
  limit(1);
  assert.equal((await both.daemon.create({ url: both.url })).status, 507);
  assert.equal((await both.daemon.request('GET', '/readyz')).status, 503);
  limit(150_000);
  await fillAndRecover(both, () => limit('unlimited'));
  await both.daemon.crash();
});

test(
  'under a limit on file size from the start, the log takes smaller files',
  embeddedOnly,
  async (t) => {
    const { daemon, url } = await startBoth(t, undefined, [], {
      wrapper: ['prlimit', '--fsize=500000'],
    });
    const results = await daemon.batch(
      [...times(100, () => 10_000), 1_000_000].map((size) => ({ url, body: 'x'.repeat(size) })),
    );
    assert.deepEqual(
      results.map(({ status }) => status),
      [...times(100, () => 201), 507],
    );
    await until(async () => (await daemon.counts()).succeeded === 100);
    assert.equal(
      (await daemon.create({ url, delay: '1d', body: 'x'.repeat(160_000) })).status,
      201,
    );
    await daemon.crash();
    const again = await daemon.batch(times(300, () => ({ url, body: 'x'.repeat(10_000) })));
    assert.ok(again.every(({ status }) => status === 201));
  },
);
