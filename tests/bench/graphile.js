// The same work for Graphile Worker, whose producer and worker run in this process.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

import { Logger, makeWorkerUtils, run } from 'graphile-worker';

import { times } from '../e2e/support/harness.js';
import { CONNECTIONS, payloadOf } from './loads.js';
import { startPostgres } from './postgres.js';
import { using } from './servers.js';
import { agentFor, sendWebhook } from './webhook.js';

const FASTEST = {
  maxPoolSize: CONNECTIONS,
  concurrentJobs: CONNECTIONS,
  localQueue: { size: 2000 },
  completeJobBatchDelay: 20,
  failJobBatchDelay: 0,
};

const logger = new Logger(() => (level, text) => level === 'error' && console.error(text));

class Graphile {
  static async connect({ url }) {
    const options = { logger, preset: { worker: { connectionString: url, ...FASTEST } } };
    const utils = await makeWorkerUtils(options);
    await utils.migrate();
    return Object.assign(new this(), { options, utils });
  }

  async query(text) {
    return (await this.utils.withPgClient((client) => client.query(text))).rows;
  }

  async count() {
    return Number((await this.query('select count(*) from graphile_worker._private_jobs'))[0].count);
  }

  // It numbers the jobs itself, which is quicker than giving each a key.
  async add(count, each, { url, runAt = () => undefined }) {
    const make = () => ({ identifier: 'job', payload: { url, payload: payloadOf() }, runAt: runAt() });
    const addOne = ({ identifier, payload, ...spec }) => this.utils.addJob(identifier, payload, spec);
    let left = count;
    const produce = async () => {
      while ((left -= each) >= 0)
        await (each > 1 ? this.utils.addJobs(times(each, make)) : addOne(make()));
    };
    await Promise.all(times(each === 1 ? CONNECTIONS : 4, produce));
  }

  async create(count, each = 1) {
    await Promise.all(times(CONNECTIONS, () => this.count())); // Opens the connections.
    const began = performance.now();
    await this.add(count, each, { runAt: () => new Date(Date.now() + 1e9 * (1 + Math.random())) });
    const seconds = (performance.now() - began) / 1000;
    assert.equal(await this.count(), count);
    return count / seconds;
  }

  // The clock runs from the first job's start until the last is deleted, which is its record.
  async deliver(nginx, count) {
    const [received, agent] = [await nginx.count(), agentFor(nginx)];
    await this.add(count, 1000, { url: nginx.url });
    await this.query('vacuum analyze');
    let [left, began, runner] = [count];
    await new Promise((resolve, reject) => {
      const job = (data, helpers) => {
        began ??= performance.now();
        return sendWebhook(agent, helpers.job.id, data).then(() => --left || resolve(), reject);
      };
      runner = run({ ...this.options, noHandleSignals: true, taskList: { job } }).catch(reject);
    });
    while (await this.count()) await sleep(2);
    const seconds = (performance.now() - began) / 1000;
    await (await runner).stop();
    agent.destroy();
    assert.equal(await nginx.count(), received + count);
    return count / seconds;
  }

  stop() {
    return this.utils.release();
  }
}

export const usingGraphile = (measure) =>
  using(startPostgres(), (postgres) => using(Graphile.connect(postgres), measure));
