// Deliveries over HTTPS: to one receiver that answers at once, and to a thousand slow ones.
import assert from 'node:assert/strict';
import { readFileSync, readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

import { newCertificate, times } from '../e2e/support/harness.js';
import { usingBull } from './bullmq.js';
import { usingGraphile } from './graphile.js';
import { deliverFromLaterd, runTool, serial } from './loads.js';
import { compare, percentile, report } from './report.js';
import { startLaterd, startNginx, using } from './servers.js';

const JOBS = 150_000;
const RECEIVERS = 1000;
const FIRST_PORT = 21_000; // Below the ports that the kernel hands out.
const BYSTANDER = { jobs: 2000, everyMs: 5, leadMs: 500 };

// An nginx that also serves HTTPS on so many ports. Without a module, it can only delay a refusal.
async function startReceivers(tls, firstPort, count = 1) {
  const nginx = await startNginx(
    [],
    `server {
      ${times(count, (i) => `listen 127.0.0.1:${firstPort + i} ssl;`).join(' ')}
      ssl_certificate ${tls.file}; ssl_certificate_key ${tls.keyFile}; ssl_protocols TLSv1.3;
      location / { return 204; }
      location /due { access_log due.log due; return 204; }
      location /slow {
        auth_basic slow; auth_basic_user_file /dev/null; auth_delay 100ms; error_page 401 = @late;
      }
      location @late { return 204; }
    }`,
  );
  const url = `https://127.0.0.1:${firstPort}`;
  return {
    url,
    ca: tls.cert,
    count: () => nginx.count(),
    processorSeconds: () => nginx.processorSeconds(),
    takeLateness: () => nginx.takeLateness(),
    stop: () => nginx.stop(),
  };
}

// Microseconds of processor time so far, by the threads' names.
function threadTimes({ child: { pid } }, nginx) {
  const used = { nginx: nginx.processorSeconds() * 1e6 };
  for (const task of readdirSync(`/proc/${pid}/task`)) {
    const read = (name) => readFileSync(`/proc/${pid}/task/${task}/${name}`, 'utf8');
    const name = Number(task) === pid ? 'event loop' : read('comm').trim();
    used[name] = (used[name] ?? 0) + parseInt(read('schedstat')) / 1000;
  }
  return used;
}

// The first backlog opens the connections. The threads' times for a job are added to `costs`.
async function onceConnected(laterd, nginx, { costs = {}, first = 10_000, job, opening, beforehand }) {
  await deliverFromLaterd(laterd, nginx, first, { job, meanwhile: opening });
  let before;
  const meanwhile = () => (before = threadTimes(laterd, nginx));
  const rate = await deliverFromLaterd(laterd, nginx, JOBS, { job, beforehand, meanwhile });
  const after = threadTimes(laterd, nginx);
  for (const name of ['laterd-send', 'event loop', 'laterd-commit', 'nginx'])
    (costs[name] ??= []).push((after[name] - before[name]) / JOBS);
  return rate;
}

const reportCosts = (title, costs) =>
  report(`${title}: µs of each thread for a job`, costs, { toFirst: true });

export async function https() {
  const [tls, costs, spread] = [newCertificate(), {}, {}];
  await using(startReceivers(tls, FIRST_PORT), (nginx) => {
    const fromLaterd = (options, ...flags) =>
      using(startLaterd('--ca-file', tls.file, ...flags), (it) => onceConnected(it, nginx, options));
    return compare('Signed, recorded HTTPS deliveries a second', {
      laterd: () => fromLaterd({ costs }),
      'Graphile Worker': () => usingGraphile((it) => it.deliver(nginx, 40_000)),
      BullMQ: () => usingBull((bull) => bull.deliver(nginx, 30_000)),
      'bare libcurl loop': async () =>
        JOBS / (await runTool('curl_loop', [nginx.url, JOBS, tls.file])),
      'laterd --send-threads 4': () => fromLaterd({ costs: spread }, '--send-threads', 4),
    });
  });
  reportCosts('By default', costs);
  reportCosts('With four sender threads', spread);
}

// Jobs of another queue, for a receiver of their own, that fall due during the backlog.
async function latenessOfBystander(laterd, nginx) {
  const done = (await laterd.call('PATCH', '/v1/queues/default', {})).counts.succeeded;
  const first = Date.now() + 200;
  const dues = times(BYSTANDER.jobs, (i) => first + i * BYSTANDER.everyMs);
  const jobs = dues.map((due) => ({ url: `${nginx.url}/due?${due}`, run_at: due }));
  await laterd.call('POST', '/v1/batch', jobs);
  await sleep(dues.at(-1) - Date.now());
  while ((await laterd.count('succeeded')) < done + jobs.length) await sleep(50);
  const lateness = nginx.takeLateness();
  assert.equal(lateness.length, jobs.length);
  assert.ok(percentile(lateness, 0) >= 0, 'none is early');
  return percentile(lateness, 0.99);
}

export async function receivers() {
  const [tls, costs] = [newCertificate(), {}];
  const lateness = { 'once connected': [], 'while all connect': [] };
  const flags = ['--ca-file', tls.file, '--concurrency', 4096, '--max-connections', 1000];
  const toSlow = async (laterd, nginx, other) => {
    let watching;
    const watch = () => (watching = latenessOfBystander(laterd, other));
    const rate = await onceConnected(laterd, nginx, {
      costs,
      first: 200_000,
      job: { url: `https://127.0.0.1:${FIRST_PORT / RECEIVERS}${serial(3)}/slow` },
      opening: watch,
      async beforehand() {
        lateness['while all connect'].push(await watching);
        watch();
        await sleep(BYSTANDER.leadMs);
      },
    });
    lateness['once connected'].push(await watching);
    return rate;
  };
  await using(startReceivers(tls, FIRST_PORT, RECEIVERS), (nginx) =>
    using(startReceivers(tls, FIRST_PORT - 1), (other) =>
      compare('HTTPS deliveries a second, at --concurrency 4096', {
        '1,000 receivers that take 100 ms': () =>
          using(startLaterd(...flags), (laterd) => toSlow(laterd, nginx, other)),
        'one that answers at once': () =>
          using(startLaterd(...flags), (laterd) => onceConnected(laterd, nginx, {})),
      }),
    ),
  );
  report('p99 lateness of a bystander meanwhile, ms', lateness);
  reportCosts('To 1,000 receivers', costs);
}
