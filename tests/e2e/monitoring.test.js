import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';

import {
  embeddedOnly,
  hang,
  newFolder,
  runToEnd,
  startBoth,
  startDaemon,
  startReceiver,
  statusFromPath,
  storeKind,
  times,
  until,
} from './support/harness.js';
import { startRedis } from './support/redis.js';

// The samples, by their name without `laterd_` and with their labels.
async function scrape(daemon) {
  const { status, headers, text } = await daemon.request('GET', '/metrics');
  assert.equal(status, 200);
  assert.match(headers['content-type'], /^text\/plain; version=0\.0\.4/);
  return Object.fromEntries(
    [...text.matchAll(/^laterd_(\S+) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]),
  );
}

function assertSamples(samples, expected) {
  const names = Object.keys(expected);
  assert.deepEqual(Object.fromEntries(names.map((name) => [name, samples[name]])), expected);
}

const once = { max_attempts: 1 };
const sum = (values) => values.reduce((total, value) => total + value);

test('metrics count the jobs, and each outcome of an attempt', async (t) => {
  const { daemon, url } = await startBoth(t, statusFromPath);
  const silent = await startReceiver(t, (response) => response.destroy());

  await daemon.run({ url });
  await daemon.run({ url: `${url}/500`, retry: { delays: ['1ms'] } });
  await daemon.run({ url: silent.url, retry: once });
  await daemon.batch(times(3, (id) => ({ id, url, delay: '1h' })));
  await daemon.cancel(0);
  await daemon.setQueue('work', { pull: true });
  for (const id of ['ack', 'nack', 'lapse']) {
    await daemon.create({ id, queue: 'work', retry: once });
    const [job] = await daemon.claim('work', {
      wait: '60s',
      lease: id === 'lapse' ? '50ms' : '1h',
    });
    if (id !== 'lapse') await daemon.report(id, job);
    await daemon.ended(id);
  }

  const samples = await scrape(daemon);
  assertSamples(samples, {
    'jobs{queue="default",state="scheduled"}': 2,
    'jobs{queue="default",state="running"}': 0,
    'jobs{queue="default",state="succeeded"}': 1,
    'jobs{queue="default",state="failed"}': 2,
    'jobs{queue="default",state="cancelled"}': 1,
    'jobs{queue="work",state="failed"}': 2,
    'oldest_overdue_seconds{queue="default"}': 0,
    'attempts_total{outcome="success"}': 2,
    'attempts_total{outcome="refused"}': 3,
    'attempts_total{outcome="no_response"}': 1,
    'attempts_total{outcome="lapsed"}': 1,
    'attempts_total{outcome="interrupted"}': 0,
    lateness_seconds_count: 7,
    delivery_seconds_count: 7,
    store_accepting: 1,
  });
  for (const name of ['lateness', 'delivery', 'sync']) {
    const buckets = Object.keys(samples)
      .filter((key) => key.startsWith(`${name}_seconds_bucket`))
      .map((key) => samples[key]);
    assert.deepEqual(
      buckets,
      [...buckets].sort((a, b) => a - b),
    );
    assert.deepEqual(buckets.slice(-2), Array(2).fill(samples[`${name}_seconds_count`]));
  }
  assert.ok(samples.sync_seconds_sum > 0 && samples.delivery_seconds_sum > 0);
  await until(async () => (await scrape(daemon)).store_bytes > 0);
});

test('a job held in a paused queue shows as overdue, and then as late', async (t) => {
  const { daemon, url } = await startBoth(t);
  await daemon.setQueue('held', { paused: true });
  await daemon.create({ id: 'job', url, queue: 'held' });
  await until(async () => (await scrape(daemon))['oldest_overdue_seconds{queue="held"}'] > 0.06);
  assertSamples(await scrape(daemon), { 'queue_paused{queue="held"}': 1 });
  await daemon.setQueue('held', { paused: false });
  await daemon.ended('job');
  assertSamples(await scrape(daemon), {
    'queue_paused{queue="held"}': 0,
    'oldest_overdue_seconds{queue="held"}': 0,
    'lateness_seconds_bucket{le="0.05"}': 0,
    lateness_seconds_count: 1,
  });
});

test('only queues add series, and a deleted one takes them away', async (t) => {
  const { daemon, url } = await startBoth(t);
  const series = async () => Object.keys(await scrape(daemon));
  await daemon.run({ url });
  const before = await series();
  await daemon.run({ url: `${(await startReceiver(t)).url}/path`, tags: ['tag'] });
  await daemon.setSchedule('yearly', { cron: '@yearly', job: { url } });
  assert.deepEqual(await series(), before);
  await daemon.setQueue('a.b:c-d_e', {});
  assert.equal((await series()).length, before.length + 8);
  await daemon.request('DELETE', '/v1/queues/a.b:c-d_e');
  assert.deepEqual(await series(), before);
});

test('an attempt cut short by a crash counts as interrupted', embeddedOnly, async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, hang);
  await daemon.create({ url });
  await until(() => arrivals.length === 1);
  await daemon.crash();
  await until(() => arrivals.length === 2);
  assertSamples(await scrape(daemon), {
    'attempts_total{outcome="interrupted"}': 1,
    delivery_seconds_count: 0,
  });
});

test('a store at its job limit shows as not accepting', async (t) => {
  const { daemon, url } = await startBoth(t, undefined, ['--max-jobs', '1']);
  const shows = async (value) =>
    (await daemon.request('GET', '/metrics')).text.includes(`\nlaterd_store_accepting ${value}\n`);
  await daemon.create({ id: 'a', url, delay: '1h' });
  await until(() => shows(0));
  assert.equal((await daemon.request('GET', '/readyz')).status, 200);
  await daemon.cancel('a');
  await until(() => shows(1));
});

test('metrics and stats still answer while Redis is away', async (t) => {
  const redis = await startRedis(t);
  const daemon = await startDaemon(t, ['--store', `redis://${redis.address}`]);
  await daemon.setQueue('mail', {});
  await redis.kill();
  await until(async () => (await daemon.request('GET', '/readyz')).status === 503);
  assertSamples(await scrape(daemon), {
    store_accepting: 0,
    'queue_paused{queue="mail"}': undefined,
  });
  assert.equal((await daemon.read('/v1/stats')).store, 'redis');
});

test('stats show recent attempts, and the hosts that are backed off', async (t) => {
  const { daemon, url } = await startBoth(t, statusFromPath);
  await daemon.run({ url });
  await daemon.run({ url });
  await daemon.run({ url: `${url}/410` });
  const stats = await until(async () => {
    const latest = await daemon.read('/v1/stats');
    return sum(latest.recent.failed) > 0 && latest;
  });
  assert.equal(runToEnd(['--version']).stdout, `laterd ${stats.version}\n`);
  assert.equal(stats.store, storeKind === 'embedded' ? 'embedded' : 'redis');
  assert.deepEqual([sum(stats.recent.succeeded), sum(stats.recent.failed)], [2, 1]);
  assert.deepEqual(
    Object.values(stats.recent).map(({ length }) => length),
    [299, 299, 299],
  );
  assert.deepEqual(stats.backed_off, []);
  for (const [window, step, length] of [
    ['1h', '1m', 60],
    ['1d', '15m', 96],
  ]) {
    const { recent, ...rest } = await daemon.read(`/v1/stats?window=${window}`);
    assert.deepEqual(
      [rest.step, recent.failed.length, sum(recent.succeeded), sum(recent.failed)],
      [step, length, 2, 1],
    );
  }

  const { host } = new URL(url);
  await daemon.batch(
    times(5, () => ({ url: `http://user:password@${host}/503`, retry: { min_delay: '1h' } })),
  );
  const receiver = await until(async () => (await daemon.read('/v1/stats')).backed_off[0]);
  assert.deepEqual([receiver.host, receiver.last_status], [host, 503]);
  assertSamples(await scrape(daemon), { receivers_backed_off: 1 });
  await daemon.run({ url });
  assertSamples(await scrape(daemon), { receivers_backed_off: 1 });
});

test('a read token is enough for metrics and stats', async (t) => {
  const daemon = await startDaemon(t, ['--token', 'full', '--read-token', 'read'], {
    token: 'read',
  });
  for (const path of ['/metrics', '/v1/stats']) {
    assert.equal((await daemon.request('GET', path)).status, 200);
  }
});

test('the alert rules name only metrics that exist, and the docs name them all', async (t) => {
  const daemon = await startDaemon(t);
  await daemon.setQueue('mail', {});
  const { text } = await daemon.request('GET', '/metrics');
  const rules = readFileSync('etc/alerts.yml', 'utf8');
  for (const name of rules.match(/laterd_\w+/g))
    assert.match(text, new RegExp(`^${name}[ {]`, 'm'));
  for (const [, label, values] of rules.matchAll(/(state|outcome)=~?"(.*?)"/g)) {
    for (const value of values.split('|')) assert.ok(text.includes(`${label}="${value}"`), value);
  }
  const page = readFileSync('docs/monitoring.md', 'utf8');
  assert.deepEqual(page.match(/(?<=^\| `)laterd_\w+/gm), text.match(/(?<=^# TYPE )\w+/gm));
  assert.deepEqual(page.match(/(?<=^\| `)Laterd\w+/gm), rules.match(/(?<=alert: )\w+/g));
});

// The lines of a daemon's whole life, in which one job succeeds and one fails.
async function logOf(t, args, id = 'bad') {
  const { daemon, url } = await startBoth(t, statusFromPath, args);
  daemon.url = daemon.url.replace('"}', ''); // The harness takes it from a log line.
  await daemon.run({ id: 'good', url });
  await daemon.run({ id, url: `${url}/410` });
  await daemon.end('SIGTERM');
  return daemon.log.trimEnd().split('\n');
}

test('--log-level leaves out the lines below it, except the address', async (t) => {
  const events = ['info listening', 'debug job good', 'warn job bad', 'info stopping'];
  const expected = {
    debug: events,
    info: [events[0], events[2], events[3]],
    warn: [events[0], events[2]],
    error: [events[0]],
  };
  for (const [level, shown] of Object.entries(expected)) {
    const lines = await logOf(t, ['--log-level', level]);
    for (const line of lines) assert.match(line, /^\d{4}-\S+Z (debug|info|warn|error) /);
    assert.deepEqual(
      events.filter((event) => lines.some((line) => line.includes(event))),
      shown,
    );
  }
});

test('JSON log lines keep hostile text inside their message', async (t) => {
  const id = '"},{"level":"error\\ %s%n \u2028 é😀';
  const entries = (await logOf(t, ['--log-format', 'json'], id)).map((line) => JSON.parse(line));
  for (const entry of entries) {
    assert.deepEqual(Object.keys(entry), ['time', 'level', 'message']);
    assert.equal(new Date(entry.time).toISOString(), entry.time);
  }
  assert.equal(entries.find(({ message }) => message.startsWith(`job ${id} failed`)).level, 'warn');
});

test('what stops a start is a JSON log line too', () => {
  const config = `${newFolder()}/laterd.conf`;
  writeFileSync(config, 'log-format = json\n');
  for (const [args, code, cause] of [
    [['--config', config, '--listen', '127.0.0.1:99999'], 2, /--listen/],
    [['--log-format', 'json', '--config', '/no/"file"'], 2, /--config.*"file"/],
  ]) {
    const { status, stderr } = runToEnd([...args, '--data', newFolder()], { LATERD_ODD: '1' });
    const entries = stderr.match(/.+/g).map((line) => JSON.parse(line));
    assert.deepEqual([status, entries[0].level, entries.at(-1).level], [code, 'warn', 'error']);
    assert.match(entries[0].message, /ignoring .*LATERD_ODD/);
    assert.match(entries.at(-1).message, cause);
  }
});

test('control characters and bad UTF-8 cannot break a log line in either format', async (t) => {
  const config = `${newFolder()}/a\nb\x1b[2J`;
  // Node passes only UTF-8 to a child, so a shell adds the variable.
  const wrapper = ['sh', '-c', 'exec env "$(printf "LATERD_odd\\377")=1" "$@"', 'sh'];
  const linesIn = async (format) => {
    writeFileSync(config, '');
    const daemon = await startDaemon(t, ['--config', config, '--log-format', format], { wrapper });
    writeFileSync(config, 'odd = 1\n');
    await daemon.reload();
    await daemon.end('SIGTERM');
    const lines = daemon.log.split('\n');
    return ['reloaded', 'ignoring'].map((word) => lines.find((line) => line.includes(word)));
  };
  assert.match((await linesIn('text'))[0], /Z error .*a\\x0ab\\x1b\[2J/);
  const [line, warning] = await linesIn('json');
  assert.match(warning, /odd\\ufffd/);
  assert.equal(JSON.parse(line).level, 'error');
  assert.ok(JSON.parse(line).message.includes(config));
});
