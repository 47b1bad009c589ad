// The work that is asked of each server. A function checks that it was done, and gives its rate.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

export const CONNECTIONS = 64;
export const MILLION = 1_000_000;
export const payloadOf = (size = 100) => 'x'.repeat(size - 2); // Without its quotes.

// See load.c.
const hex = (count) => '\x01'.repeat(count);
export const digits = (count) => '\x02'.repeat(count);
export const serial = (count) => '\x03'.repeat(count);

export const UUID = [8, 4, 4, 4, 12].map(hex).join('-');
const DELAY_S = `1${digits(6)}`;

export async function runTool(name, args, input) {
  const folder = `${dirname(process.env.LATERD ?? 'build/laterd')}/tests/bench`;
  const running = promisify(execFile)(`${folder}/${name}`, args.map(String));
  running.child.stdin.end(input);
  return Number((await running).stdout);
}

// Each request does `each` of the `count` things, and its reply has `marks` marks.
export async function load(server, { request, mark, count, each = 1, marks = each, first = 0 }) {
  const args = [server.port, each === 1 ? CONNECTIONS : 4, count / each, mark, marks, first];
  return count / (await runTool('load', args, request));
}

export const post = (path, body) =>
  `POST ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: ${body.length}\r\n\r\n${body}`;

export const resp = (...words) =>
  `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join('')}`;

export async function createInLaterd(laterd, count, { each = 1, size, ...fields } = {}) {
  const { queue = 'default' } = fields;
  await laterd.call('PATCH', `/v1/queues/${queue}`, {});
  const before = await laterd.count('scheduled', queue);
  const delay = fields.run_at ? undefined : DELAY_S;
  const job = { id: UUID, url: `${laterd.url}/never`, delay, payload: payloadOf(size), ...fields };
  const json = JSON.stringify(job).replace(/\\u000(.)/g, (_, code) => String.fromCharCode(code));
  const [request, mark] =
    each === 1
      ? [post('/v1/jobs', json), 'HTTP/1.1 201']
      : [post('/v1/batch', `${json}\n`.repeat(each)), '"status":201'];
  const rate = await load(laterd, { request, mark, count, each });
  assert.equal(await laterd.count('scheduled', queue), before + count);
  return rate;
}

export async function createInRedis(redis, count, { each = 1 } = {}) {
  const script =
    "redis.call('SET', KEYS[1], ARGV[1]) return redis.call('ZADD', KEYS[2], ARGV[2], KEYS[1])";
  const [sha] = /\w{40}/.exec(await redis.ask(resp('SCRIPT', 'LOAD', script)));
  const one = resp('EVALSHA', sha, '2', UUID, 'due', `"${payloadOf()}"`, `180${digits(10)}`);
  const rate = await load(redis, { request: one.repeat(each), mark: ':1\r\n', count, each });
  assert.equal(await redis.count(), count);
  return rate;
}

export async function createInBeanstalkd(server, count, { each = 1 } = {}) {
  const request = `put 0 ${DELAY_S} 60 100\r\n"${payloadOf()}"\r\n`.repeat(each);
  const rate = await load(server, { request, mark: 'INSERTED', count, each });
  assert.equal(await server.count(), count);
  return rate;
}

// The jobs are all due in one millisecond, in a queue that is paused until the clock starts.
export async function deliverFromLaterd(laterd, nginx, count, options = {}) {
  const { beforehand, meanwhile, job, queue } = options;
  const received = await nginx.count();
  await laterd.call('PATCH', '/v1/queues/due', { paused: true, ...queue });
  const before = await laterd.count('succeeded', 'due');
  const fields = { queue: 'due', url: nginx.url, run_at: Date.now(), ...job };
  await createInLaterd(laterd, count, { each: 1000, ...fields });
  await beforehand?.();
  const began = performance.now();
  await laterd.call('PATCH', '/v1/queues/due', { paused: false });
  meanwhile?.();
  for (let left = count; left > 0; left = before + count - (await laterd.count('succeeded', 'due')))
    await sleep(Math.min(500, 2 + left / 100));
  const seconds = (performance.now() - began) / 1000;
  assert.equal(await nginx.count(), received + count);
  return count / seconds;
}
