// What order, limits by key and priorities cost, and how long a job waits beside their backlogs.
import { createInLaterd, deliverFromLaterd, serial } from './loads.js';
import { compare } from './report.js';
import { startLaterd, startNginx, using, usingLaterdOnRedis } from './servers.js';

const STORES = {
  embedded: { count: 100_000, backlog: 1_000_000, use: (work) => using(startLaterd(), work) },
  Redis: { count: 30_000, backlog: 200_000, use: usingLaterdOnRedis },
};

// The delay of one job that arrives while a backlog is being delivered.
async function delayBeside(laterd, nginx, count, { queue, backlog, job }) {
  await laterd.call('PATCH', '/v1/queues/due', { paused: true, ...queue });
  const fields = { queue: 'due', url: nginx.url };
  await createInLaterd(laterd, count, { each: 1000, run_at: Date.now(), ...fields, ...backlog });
  await laterd.call('PATCH', '/v1/queues/due', { paused: false });
  let worst = 0;
  for (let i = 0; i < 20; i++) {
    await laterd.call('POST', '/v1/jobs', { id: `j${i}`, ...fields, ...job });
    const { run_at, history } = await laterd.call('GET', `/v1/jobs/j${i}?wait=5m`);
    worst = Math.max(worst, Date.parse(history[0].started_at) - Date.parse(run_at));
  }
  return worst;
}

export const keys = () =>
  using(startNginx(), async (nginx) => {
    for (const [name, { count, backlog, use }] of Object.entries(STORES)) {
      const deliver = (options) => () => use((it) => deliverFromLaterd(it, nginx, count, options));
      const job = { key: serial(4) };
      await compare(
        `Deliveries a second, ${name}`,
        {
          plain: deliver(),
          '10,000 ordered keys': deliver({ job, queue: { ordered: true } }),
          '10,000 keys, key_concurrency 2': deliver({ job, queue: { key_concurrency: 2 } }),
          'one priority': deliver({ job: { priority: 1 } }),
        },
        { toFirst: true },
      );
      const delay = (size, options) => () => use((it) => delayBeside(it, nginx, size, options));
      await compare(`Longest delay of 20 jobs, in ms, ${name}`, {
        "behind another key's 100,000": delay(100_000, {
          queue: { key_concurrency: 100 },
          backlog: { key: 'big' },
          job: { key: 'small' },
        }),
        [`urgent, behind ${backlog.toLocaleString('en')}`]: delay(backlog, { job: { priority: 1 } }),
      });
    }
  });
