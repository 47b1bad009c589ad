// How late jobs reach the receiver, and how promptly the API answers under a backlog.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

import { times } from '../e2e/support/harness.js';
import { startNginx as startRoutes } from '../e2e/support/nginx.js';
import { usingBull } from './bullmq.js';
import { MILLION, createInLaterd, deliverFromLaterd, payloadOf } from './loads.js';
import { compare, percentile, report } from './report.js';
import { startLaterd, startNginx, startRedis, using } from './servers.js';

const JOBS = 5000;

// `deliver` gets a due time for each millisecond, and ends when those jobs have.
async function measure(nginx, deliver) {
  const first = Date.now() + 1500;
  const dues = Array.from({ length: JOBS }, (_, i) => first + i);
  await deliver(dues, (due) => `${nginx.url}/due?${due}`);
  const lateness = nginx.takeLateness();
  assert.equal(lateness.length, JOBS);
  assert.ok(percentile(lateness, 0) >= 0, 'none is early');
  return percentile(lateness, 0.99);
}

const fromLaterd = (laterd, nginx, meanwhile = () => {}) =>
  measure(nginx, async (dues, urlOf) => {
    const payload = payloadOf();
    const jobs = dues.map((due) => ({ id: randomUUID(), url: urlOf(due), run_at: due, payload }));
    await laterd.call('PATCH', '/v1/queues/default', {});
    const before = await laterd.count('succeeded');
    await laterd.call('POST', '/v1/batch', jobs);
    for (let at = dues[0]; at < dues.at(-1); at += 10) {
      await sleep(Math.max(0, at - Date.now()));
      await meanwhile();
    }
    while ((await laterd.count('succeeded')) < before + JOBS) await sleep(50);
  });

const fromBull = (bull, nginx) =>
  measure(nginx, async (dues, urlOf) => {
    await bull.schedule(dues, urlOf);
    await bull.work(JOBS);
  });

const addLater = (laterd, count, fields) =>
  laterd.call(
    'POST',
    '/v1/batch',
    Array.from({ length: count }, () => ({ url: laterd.url, delay: '9d', ...fields })),
  );

const LARGE = { payload: payloadOf(200_000) };

const whileWriting = (laterd, nginx, fields = LARGE) =>
  fromLaterd(laterd, nginx, () => addLater(laterd, 1, fields));

// One large job is replaced over and over, so that the log is mostly dead and must be copied.
async function whileCompacting(laterd, nginx) {
  const fields = { id: 'large', on_conflict: 'replace', ...LARGE };
  for (const first = laterd.oldestSegment(); laterd.oldestSegment() === first;)
    await addLater(laterd, 10, fields);
  const before = laterd.oldestSegment();
  const late = await whileWriting(laterd, nginx, fields);
  assert.ok(laterd.oldestSegment() > before, 'segments were compacted meanwhile');
  return late;
}

// The healthy job is due a millisecond after all the failing ones, on the same HTTPS host.
async function behindFailing(failing, healthy, flags) {
  const stops = [];
  const { url, caFile, answered } = await startRoutes({ after: (stop) => stops.push(stop) });
  const starting = startLaterd('--ca-file', caFile, '--shutdown-grace', '0', ...flags);
  const late = await using(starting, async (laterd) => {
    const run_at = Date.now() + 3000;
    const backlog = times(10_000, (i) => ({ url: url + failing.replace('N', i), run_at }));
    await laterd.call('POST', '/v1/batch', backlog);
    await laterd.call('POST', '/v1/jobs', { id: 'healthy', url: url + healthy, run_at: run_at + 1 });
    assert.ok(Date.now() < run_at);
    await laterd.call('GET', '/v1/jobs/healthy?wait=60s');
    return answered().find(({ id }) => id === 'healthy').at - (run_at + 1);
  });
  for (const stop of stops) stop();
  return late;
}

async function isolation() {
  const cases = [
    ['/503/send', '/orders/expire'],
    ['/hang/send', '/orders/expire'],
    ['/503/N', '/503/10000?ok'],
    ['/hang/N', '/hang/10000?ok'],
  ];
  for (const [failing, healthy] of cases)
    await compare(`Lateness of ${healthy} behind 10,000 jobs for ${failing}, ms`, {
      embedded: () => behindFailing(failing, healthy, []),
      'on Redis': () =>
        using(startRedis(), ({ port }) =>
          behindFailing(failing, healthy, ['--store', `redis://127.0.0.1:${port}`]),
        ),
    });
}

export async function lateness() {
  await underLoad();
  await isolation();
}

const underLoad = () =>
  using(startNginx(), (nginx) =>
    using(startLaterd(), async (laterd) => {
      await createInLaterd(laterd, MILLION, { each: 1000 });
      await compare(
        'p99 lateness at 1,000 jobs a second, ms',
        {
          laterd: () => fromLaterd(laterd, nginx),
          BullMQ: () => usingBull((bull) => fromBull(bull, nginx)),
        },
        { charted: true },
      );
      await compare('The same while its table grows by 10,000 jobs a second', {
        laterd: () => fromLaterd(laterd, nginx, () => addLater(laterd, 100)),
      });
      await compare('The same while 20 MB a second are written', {
        'during compaction': () => whileCompacting(laterd, nginx),
        'with nothing to compact': () => using(startLaterd(), (it) => whileWriting(it, nginx)),
      });
    }),
  );

export const drain = () =>
  using(startNginx(), async (nginx) => {
    const few = await using(startLaterd(), (laterd) => deliverFromLaterd(laterd, nginx, 100_000));
    await using(startLaterd(), async (laterd) => {
      await addLater(laterd, 1, { id: 'polled' });
      const flags = ['-t1', '-c4', '-d20s', '-s', 'tests/bench/status.lua'];
      let polling;
      const poll = () =>
        (polling = promisify(execFile)('wrk', [...flags, `${laterd.url}/v1/jobs/polled`]));
      const many = await deliverFromLaterd(laterd, nginx, MILLION, { meanwhile: poll });
      report('Deliveries a second of jobs due in one millisecond', {
        'a million': [many],
        '100,000': [few],
      });
      const [, p99] = /p99: (\S+)/.exec((await polling).stdout);
      report('p99 of status requests meanwhile, ms', { laterd: [Number(p99)] });
    });
  });
