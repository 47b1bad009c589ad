// What many pending jobs cost: memory, a restart, and the speed of everything else.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

import { usingBull } from './bullmq.js';
import {
  MILLION,
  UUID,
  createInBeanstalkd,
  createInLaterd,
  createInRedis,
  deliverFromLaterd,
  digits,
  payloadOf,
} from './loads.js';
import { compare, percentile, report, shown } from './report.js';
import { startBeanstalkd, startCappedLaterd, startLaterd, startNginx, startRedis, using } from './servers.js';

async function restarted(server) {
  const count = await server.count();
  const seconds = await server.restart();
  assert.equal(await server.count(), count);
  return seconds;
}

export async function million() {
  const servers = {
    laterd: await startLaterd(),
    Redis: await startRedis(),
    beanstalkd: await startBeanstalkd(),
  };
  await createInLaterd(servers.laterd, MILLION, { each: 100 });
  await createInRedis(servers.Redis, MILLION, { each: 100 });
  await createInBeanstalkd(servers.beanstalkd, MILLION);
  const each = (measure) =>
    Object.fromEntries(Object.entries(servers).map(([name, server]) => [name, measure(server)]));
  const bytes = each((server) => [server.residentBytes() / MILLION]);
  bytes.BullMQ = await usingBull(async (bull) => {
    const before = bull.redis.residentBytes();
    await bull.create(100_000, 1000);
    return [(bull.redis.residentBytes() - before) / 100_000];
  });
  bytes['laterd, 4 KiB payloads'] = await using(startLaterd(), async (laterd) => {
    await createInLaterd(laterd, MILLION, { each: 10, size: 4096 });
    return [laterd.residentBytes() / MILLION];
  });
  report('Resident bytes for each pending job', bytes, { charted: true });
  const restarts = each((server) => () => restarted(server));
  await compare('Seconds to restart with a million jobs', restarts, { charted: true });

  await sleep(1000);
  const before = servers.laterd.processorSeconds();
  await sleep(5000);
  report('Percent of a core when idle with them', {
    laterd: [((servers.laterd.processorSeconds() - before) / 5) * 100],
  });
  for (const server of Object.values(servers)) await server.stop();
}

export async function tags() {
  const kinds = { 'no tag': [], 'a tag like customer-123456': [`customer-${digits(6)}`], 'a UUID as a tag': [UUID] };
  const [bytes, rates, restarts] = [{}, {}, {}];
  for (const [name, tags] of Object.entries(kinds)) {
    await using(startLaterd(), async (laterd) => {
      const idle = laterd.residentBytes();
      rates[name] = [await createInLaterd(laterd, MILLION, { each: 100, tags })];
      bytes[name] = [(laterd.residentBytes() - idle) / MILLION];
      restarts[name] = [await restarted(laterd)];
    });
  }
  report('Resident bytes that each of a million jobs adds', bytes, { toFirst: true });
  report('Jobs a second, 100 at a time', rates, { toFirst: true });
  report('Seconds to restart', restarts, { toFirst: true });
}

// The daemon is capped at 12 GiB. It needs 6 GB of memory and 23 GB of disk.
export const fiftyMillion = () =>
  using(startCappedLaterd(12 * 2 ** 30, '--max-jobs', 60 * MILLION), async (laterd) => {
    console.log('\nUp to 50 million pending jobs');
    for (const [more, all] of [[10, 10], [40, 50]]) {
      const rate = shown(await createInLaterd(laterd, more * MILLION, { each: 1000 }));
      const bytes = shown(laterd.residentBytes() / all / MILLION);
      const seconds = shown(await restarted(laterd));
      console.log(`  ${all} million: ${rate} added a second, ${bytes} bytes each, ${seconds} s to restart`);
    }
  });

// Runs `measure` on a daemon with each of the two numbers of pending jobs.
const usingSizes = (counts, measure) =>
  using(startLaterd(), (large) =>
    using(startLaterd(), async (small) => {
      await createInLaterd(large, counts[0], { each: 1000 });
      await createInLaterd(small, counts[1], { each: 1000 });
      await measure((title, take) =>
        compare(title, {
          [`among ${shown(counts[0])}`]: () => take(large),
          [`among ${shown(counts[1])}`]: () => take(small),
        }),
      );
    }),
  );

export const scale = () =>
  using(startNginx(), (nginx) =>
    usingSizes([10 * MILLION, MILLION], async (compareSizes) => {
      await compareSizes('Resident megabytes', (laterd) => laterd.residentBytes() / 1e6);
      await compareSizes('Seconds to restart', restarted);
      await compareSizes('Creates a second', (laterd) => createInLaterd(laterd, 50_000));
      await compareSizes('Deliveries a second', (it) => deliverFromLaterd(it, nginx, 50_000));
    }),
  );

async function medianMs(action) {
  const times = [];
  for (let i = 0; i < 201; i++) {
    const began = performance.now();
    await action();
    times.push(performance.now() - began);
  }
  return percentile(times, 0.5);
}

export const lookups = () =>
  usingSizes([MILLION, 1000], async (compareSizes) => {
    const middle = Date.now() + 1.5e9;
    const reads = {
      'a page of 100 jobs': `/v1/jobs?from=${middle}`,
      "a queue's counts": '/v1/queues/default',
      'a timeline of 60 steps': '/v1/timeline?step=12h',
    };
    for (const [name, path] of Object.entries(reads))
      await compareSizes(`Milliseconds for ${name}`, (it) => medianMs(() => it.call('GET', path)));
    await compareSizes('Milliseconds to create, get and cancel a job', (laterd) =>
      medianMs(async () => {
        const { id } = await laterd.call('POST', '/v1/jobs', { url: laterd.url, run_at: middle });
        await laterd.call('GET', `/v1/jobs/${id}`);
        assert.equal((await laterd.call('DELETE', `/v1/jobs/${id}`)).state, 'cancelled');
      }),
    );
  });

// For 20 minutes, 3,000 jobs a second come, and are delivered within ten seconds.
export const churn = () =>
  using(startNginx(), (nginx) =>
    using(startLaterd(), async (laterd) => {
      console.log('\nChurn');
      const job = () => ({ url: nginx.url, delay: Math.random() * 10, payload: payloadOf() });
      const began = Date.now();
      for (let tick = 1; tick <= 12_000; tick++) {
        await laterd.call('POST', '/v1/batch', Array.from({ length: 300 }, job));
        await sleep(Math.max(0, began + tick * 100 - Date.now()));
        if (tick % 1200 > 0) continue;
        const disk = (await laterd.call('GET', '/v1/stats')).store_bytes;
        const [memory, stored] = [laterd.residentBytes(), disk].map((bytes) => shown(bytes / 1e6));
        console.log(`  minute ${tick / 600}: ${memory} MB resident, ${stored} MB on disk`);
      }
      while ((await laterd.count()) + (await laterd.count('running')) > 0) await sleep(500);
      assert.equal(await nginx.count(), 12_000 * 300);
    }),
  );
