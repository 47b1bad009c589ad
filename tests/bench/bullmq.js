// The same work for BullMQ, whose producer and worker run in this process.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';

import { Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';

import { CONNECTIONS, payloadOf } from './loads.js';
import { startRedis, using } from './servers.js';
import { agentFor, sendWebhook } from './webhook.js';

const newJob = (data, opts) => ({
  name: 'job',
  data: { payload: payloadOf(), ...data },
  opts: { jobId: randomUUID(), ...opts },
});

class Bull {
  constructor(redis) {
    this.redis = redis;
    this.connection = new Redis(redis.port, '127.0.0.1', { maxRetriesPerRequest: null });
    this.queue = new Queue('bench', { connection: this.connection });
    this.agent = agentFor({});
  }

  async add(count, each, make) {
    let left = count;
    const produce = async () => {
      while ((left -= each) >= 0) {
        const jobs = Array.from({ length: each }, make);
        await (each > 1 ? this.queue.addBulk(jobs) : this.queue.add(...Object.values(jobs[0])));
      }
    };
    await Promise.all(Array.from({ length: each === 1 ? CONNECTIONS : 4 }, produce));
  }

  async create(count, each = 1) {
    await this.queue.waitUntilReady();
    const began = performance.now();
    await this.add(count, each, () => newJob({}, { delay: Math.round(1e9 * (1 + Math.random())) }));
    const seconds = (performance.now() - began) / 1000;
    assert.equal(await this.queue.getDelayedCount(), count);
    return count / seconds;
  }

  schedule(dues, urlOf) {
    const timestamp = Date.now();
    return this.queue.addBulk(
      dues.map((due) => newJob({ url: urlOf(due) }, { timestamp, delay: due - timestamp })),
    );
  }

  // Gives the seconds that `count` jobs took.
  async work(count) {
    const began = performance.now();
    const options = { connection: this.connection, concurrency: CONNECTIONS };
    const send = ({ id, data }) => sendWebhook(this.agent, id, data);
    const worker = new Worker('bench', send, options);
    let left = count;
    await new Promise((resolve, reject) => {
      worker.on('completed', () => --left === 0 && resolve());
      worker.on('failed', (_, error) => reject(error));
    });
    const seconds = (performance.now() - began) / 1000;
    await worker.close();
    assert.equal(await this.queue.getCompletedCount(), count);
    return seconds;
  }

  async deliver(nginx, count) {
    this.agent = agentFor(nginx);
    const received = await nginx.count();
    await this.add(count, 1000, () => newJob({ url: nginx.url }));
    const seconds = await this.work(count);
    assert.equal(await nginx.count(), received + count);
    return count / seconds;
  }

  async stop() {
    await this.queue.close();
    await this.connection.quit();
    this.agent.destroy();
  }
}

export const usingBull = (measure) =>
  using(startRedis(), (redis) => using(new Bull(redis), measure));
