// The benchmarks of docs/performance.md: all, or those named as arguments.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { promisify } from 'node:util';

import { startLaterd, startRedis } from './servers.js';

const ROUNDS = 3;
const ROUND_JOBS = 200_000;
const PENDING_JOBS = 1_000_000;
const SCRIPT = "redis.call('SET', KEYS[1], ARGV[1]) redis.call('ZADD', KEYS[2], ARGV[2], KEYS[1])";

const run = async (command, args) => (await promisify(execFile)(command, args)).stdout;

async function using(start, measure) {
  const server = await start();
  try {
    return await measure(server);
  } finally {
    await server.stop();
  }
}

// A job due after all the others has their number as its position.
async function countJobs({ url }) {
  const body = JSON.stringify({ id: 'last', url: 'http://127.0.0.1:9000/', delay: '365d' });
  await (await fetch(`${url}/v1/jobs`, { method: 'POST', body })).text();
  return (await (await fetch(`${url}/v1/jobs/last`)).json()).position;
}

async function createJobs(laterd, count, payloadSize, ...runAt) {
  const load = ['-t1', '-c64', '-d10m', '--timeout', '1m', '-s', 'tests/bench/create.lua'];
  const output = await run('wrk', [...load, laterd.url, '--', count, payloadSize, ...runAt]);
  assert.ok((await countJobs(laterd)) >= count, 'laterd holds every job');
  return Number(/per second: (\S+)/.exec(output)[1]);
}

async function createInRedis({ port }) {
  const address = ['-h', '127.0.0.1', '-p', port];
  const sha = (await run('redis-cli', [...address, 'SCRIPT', 'LOAD', SCRIPT])).trim();
  const load = ['-c', '64', '-n', `${ROUND_JOBS}`, '-r', '2000000000', '--csv'];
  const id = '__rand_int__'.repeat(3);
  const command = ['EVALSHA', sha, '2', id, 'due', 'x'.repeat(100), '__rand_int__'];
  const output = await run('redis-benchmark', [...address, ...load, ...command]);
  const stored = Number(await run('redis-cli', [...address, 'ZCARD', 'due']));
  assert.ok(stored >= ROUND_JOBS, 'Redis holds every job');
  return Number(output.trim().split('\n').at(-1).split('","')[1]);
}

function report(name, rates) {
  const sorted = rates.map(Math.round).sort((a, b) => a - b);
  const median = sorted[sorted.length >> 1];
  console.log(`${name}: ${median} synced creates/s (${sorted[0]} to ${sorted.at(-1)})`);
  return median;
}

const wanted = (name) => process.argv.length === 2 || process.argv.includes(name);

async function compareCreates() {
  const ours = [];
  const theirs = [];
  for (let round = 0; round < ROUNDS; round++) {
    ours.push(await using(startLaterd, (laterd) => createJobs(laterd, ROUND_JOBS, 100)));
    theirs.push(await using(startRedis, createInRedis));
  }
  console.log(`ratio: ${(report('laterd', ours) / report('Redis', theirs)).toFixed(2)}`);
}

async function measureMemory() {
  for (const payloadSize of [100, 4096]) {
    await using(startLaterd, async (laterd) => {
      await createJobs(laterd, PENDING_JOBS, payloadSize);
      const each = (laterd.residentBytes() / PENDING_JOBS).toFixed(0);
      console.log(
        `${payloadSize}-byte payloads: ${each} resident bytes for each of a million jobs`,
      );
    });
  }
}

// The median time to read and then cancel one of many jobs that share a due time.
async function lookUpAmong(laterd, count) {
  const runAt = Date.now() + 86_400_000;
  await createJobs(laterd, count, 100, runAt);
  const times = [];
  for (let i = 0; i < 501; i++) {
    const id = randomUUID();
    const body = JSON.stringify({ id, url: 'http://127.0.0.1:9000/', run_at: runAt });
    await (await fetch(`${laterd.url}/v1/jobs`, { method: 'POST', body })).text();
    const began = performance.now();
    for (const [method, state] of Object.entries({ GET: 'scheduled', DELETE: 'cancelled' })) {
      const reply = await fetch(`${laterd.url}/v1/jobs/${id}`, { method });
      assert.equal((await reply.json()).state, state);
    }
    times.push(performance.now() - began);
  }
  return times.sort((a, b) => a - b)[times.length >> 1];
}

async function compareLookups() {
  const few = await using(startLaterd, (laterd) => lookUpAmong(laterd, 1000));
  const many = await using(startLaterd, (laterd) => lookUpAmong(laterd, PENDING_JOBS));
  const times = `${few.toFixed(2)} ms among a thousand, ${many.toFixed(2)} ms among a million`;
  console.log(`get and cancel: ${times}; ratio: ${(many / few).toFixed(2)}`);
}

if (wanted('creates')) await compareCreates();
if (wanted('memory')) await measureMemory();
if (wanted('lookups')) await compareLookups();
