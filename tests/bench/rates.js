// Jobs a second, beside the peers.
import { usingBull } from './bullmq.js';
import { usingGraphile } from './graphile.js';
import {
  createInBeanstalkd,
  createInLaterd,
  createInRedis,
  deliverFromLaterd,
  runTool,
} from './loads.js';
import { compare, report } from './report.js';
import {
  startBeanstalkd,
  startLaterd,
  startNginx,
  startRedis,
  using,
  usingLaterdOnRedis,
} from './servers.js';

export const creates = () =>
  compare(
    'Synced creates a second',
    {
      laterd: () => using(startLaterd(), (laterd) => createInLaterd(laterd, 150_000)),
      'Redis, SET and ZADD': () => using(startRedis(), (redis) => createInRedis(redis, 150_000)),
      BullMQ: () => usingBull((bull) => bull.create(40_000)),
      'Graphile Worker': () => usingGraphile((it) => it.create(5000)),
      'beanstalkd -f0': () => using(startBeanstalkd('-f0'), (it) => createInBeanstalkd(it, 10_000)),
      'beanstalkd, 50 ms sync': () =>
        using(startBeanstalkd(), (it) => createInBeanstalkd(it, 150_000)),
    },
    { charted: true },
  );

export const batches = () =>
  compare(
    'Jobs a second in batches of 1,000',
    {
      laterd: () => using(startLaterd(), (it) => createInLaterd(it, 200_000, { each: 1000 })),
      'Graphile Worker': () => usingGraphile((it) => it.create(100_000, 1000)),
      BullMQ: () => usingBull((bull) => bull.create(50_000, 1000)),
    },
    { charted: true },
  );

export const deliveries = () =>
  using(startNginx(), (nginx) =>
    compare(
      'Signed, recorded deliveries a second',
      {
        laterd: () => using(startLaterd(), (laterd) => deliverFromLaterd(laterd, nginx, 80_000)),
        BullMQ: () => usingBull((bull) => bull.deliver(nginx, 20_000)),
        'Graphile Worker': () => usingGraphile((it) => it.deliver(nginx, 40_000)),
        'bare libcurl loop': async () => 80_000 / (await runTool('curl_loop', [nginx.url, 80_000])),
      },
      { charted: true },
    ),
  );

export async function redis() {
  const bytes = { 'laterd on Redis': [], BullMQ: [] };
  const weighed = async (name, server, count, create) => {
    const before = await server.usedBytes();
    const rate = await create(count);
    bytes[name].push(((await server.usedBytes()) - before) / count);
    return rate;
  };
  await compare('Creates a second, on Redis', {
    'laterd on Redis': () =>
      usingLaterdOnRedis((laterd, server) =>
        weighed('laterd on Redis', server, 50_000, (count) => createInLaterd(laterd, count)),
      ),
    BullMQ: () =>
      usingBull((bull) => weighed('BullMQ', bull.redis, 50_000, (count) => bull.create(count))),
  });
  report("Bytes of Redis's memory for each pending job", bytes);
  await using(startNginx(), (nginx) =>
    compare('Deliveries a second, on Redis', {
      'laterd on Redis': () => usingLaterdOnRedis((it) => deliverFromLaterd(it, nginx, 30_000)),
      BullMQ: () => usingBull((bull) => bull.deliver(nginx, 20_000)),
    }),
  );
}
