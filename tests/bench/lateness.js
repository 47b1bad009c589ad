// How late jobs reach the receiver, and how promptly the API answers under a backlog.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

import { usingBull } from './bullmq.js';
import { MILLION, createInLaterd, deliverFromLaterd, payloadOf } from './loads.js';
import { compare, percentile, report } from './report.js';
import { startLaterd, startNginx, using } from './servers.js';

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

// One large job is replaced over and over, so that the log is mostly dead and must be copied.
async function whileCompacting(laterd, nginx) {
  const fields = { id: 'large', on_conflict: 'replace', payload: payloadOf(200_000) };
  for (const first = laterd.oldestSegment(); laterd.oldestSegment() === first;)
    await addLater(laterd, 10, fields);
  const before = laterd.oldestSegment();
  const late = await fromLaterd(laterd, nginx, () => addLater(laterd, 1, fields));
  assert.ok(laterd.oldestSegment() > before, 'segments were compacted meanwhile');
  return late;
}

export const lateness = () =>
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
      await compare('The same during compaction', { laterd: () => whileCompacting(laterd, nginx) });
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
      const many = await deliverFromLaterd(laterd, nginx, MILLION, poll);
      report('Deliveries a second of jobs due in one millisecond', {
        'a million': [many],
        '100,000': [few],
      });
      const [, p99] = /p99: (\S+)/.exec((await polling).stdout);
      report('p99 of status requests meanwhile, ms', { laterd: [Number(p99)] });
    });
  });
