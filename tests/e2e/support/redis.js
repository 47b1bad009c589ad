// Debian's redis-server on loopback, and the least client that can talk to it.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import net from 'node:net';

import { newFolder, until } from './harness.js';

export async function freePort() {
  const probe = net.createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

// Gives [value, end], or nothing while the reply is not whole.
function parse(bytes, at) {
  const end = bytes.indexOf('\r\n', at);
  if (end < 0) return;
  const [kind, line] = [String.fromCharCode(bytes[at]), bytes.toString('utf8', at + 1, end)];
  at = end + 2;
  if (kind === '+') return [line, at];
  if (kind === '-') return [new Error(line), at];
  const number = Number(line);
  if (kind === ':' || number < 0) return [kind === ':' ? number : null, at];
  if (kind === '$')
    return bytes.length < at + number + 2
      ? undefined
      : [bytes.toString('utf8', at, at + number), at + number + 2];
  const items = [];
  while (items.length < number) {
    const item = parse(bytes, at);
    if (!item) return;
    items.push(item[0]);
    at = item[1];
  }
  return [items, at];
}

const encode = (words) =>
  `*${words.length}\r\n${words.map((word) => `$${Buffer.byteLength(`${word}`)}\r\n${word}\r\n`).join('')}`;

export const DURABLE = ['save ""', 'appendonly yes', 'appendfsync always'];

const running = new Set();
process.on('exit', () => running.forEach((redis) => redis.child.kill('SIGKILL')));

class Redis {
  constructor(port, folder) {
    Object.assign(this, { port, folder, address: `127.0.0.1:${port}` });
  }

  async start() {
    this.child = spawn('redis-server', ['redis.conf', ...this.args], { cwd: this.folder });
    this.closed = once(this.child, 'close');
    let log = '';
    this.child.stdout.on('data', (text) => (log += text));
    await until(() => this.child.exitCode !== null || /Ready to accept|\+monitor/.test(log));
    this.log = log;
    return this.child.exitCode === null;
  }

  // It then lasts until the process ends, which it does not hold up.
  letGo() {
    for (const handle of [this.child, this.child.stdin, this.child.stdout, this.child.stderr])
      handle.unref();
  }

  async kill() {
    this.child.kill('SIGKILL');
    await this.closed;
  }

  // An error is given as an Error, not thrown.
  async pipeline(commands) {
    const socket = net.connect(this.port, '127.0.0.1');
    socket.write(
      (this.password ? [['AUTH', this.password], ...commands] : commands).map(encode).join(''),
    );
    const replies = [];
    let bytes = Buffer.alloc(0);
    for await (const chunk of socket) {
      bytes = Buffer.concat([bytes, chunk]);
      for (let reply; (reply = parse(bytes, 0)); bytes = bytes.subarray(reply[1]))
        replies.push(reply[0]);
      if (replies.length === commands.length + Boolean(this.password)) break;
    }
    return replies.slice(-commands.length);
  }

  async send(...words) {
    const [reply] = await this.pipeline([words]);
    if (reply instanceof Error) throw reply;
    return reply;
  }
}

// Without a test, it is for all in the file. Another program can take a free port first, so a start that fails is tried on another.
export async function startRedis(t, lines = DURABLE, args = []) {
  for (let tries = 1; ; tries++) {
    const redis = new Redis(await freePort(), newFolder());
    const own = typeof lines === 'function' ? await lines() : lines;
    writeFileSync(
      `${redis.folder}/redis.conf`,
      ['bind 127.0.0.1', `port ${redis.port}`, ...own].join('\n'),
    );
    redis.args = args;
    if (await redis.start()) {
      running.add(redis);
      t ? t.after(() => redis.kill()) : redis.letGo();
      return redis;
    }
    assert.ok(tries < 5, redis.log);
  }
}

export async function startCluster(t) {
  const lines = async () => [
    ...DURABLE,
    'cluster-enabled yes',
    `cluster-port ${await freePort()}`,
    'cluster-node-timeout 5000',
  ];
  const masters = [];
  for (let i = 0; i < 3; i++) {
    const master = await startRedis(t, lines);
    const bound = (part) => Math.floor((16384 * part) / 3);
    await master.send('CLUSTER', 'ADDSLOTSRANGE', bound(i), bound(i + 1) - 1);
    await master.send('CLUSTER', 'SET-CONFIG-EPOCH', i + 1);
    const [, busPort] = await master.send('CONFIG', 'GET', 'cluster-port');
    for (const other of masters)
      await other.send('CLUSTER', 'MEET', '127.0.0.1', master.port, busPort);
    master.id = await master.send('CLUSTER', 'MYID');
    masters.push(master);
  }
  for (const master of masters)
    await until(async () => /state:ok/.test(await master.send('CLUSTER', 'INFO')));
  return { masters, url: `redis+cluster://${masters[0].address},${masters[1].address}` };
}

export async function startSentinels(t) {
  const quick = [...DURABLE, 'repl-diskless-sync-delay 0'];
  const master = await startRedis(t, quick);
  const replica = await startRedis(t, [...quick, `replicaof 127.0.0.1 ${master.port}`]);
  await until(async () => /state=online/.test(await master.send('INFO', 'replication')));
  const watch = [
    `monitor jobs 127.0.0.1 ${master.port} 2`,
    'down-after-milliseconds jobs 1000',
    'failover-timeout jobs 3000',
  ];
  const sentinels = [];
  for (let i = 0; i < 3; i++)
    sentinels.push(
      await startRedis(
        t,
        watch.map((line) => `sentinel ${line}`),
        ['--sentinel'],
      ),
    );
  for (const sentinel of sentinels)
    await until(async () => /slaves=1,sentinels=3/.test(await sentinel.send('INFO', 'sentinel')));
  return {
    master,
    replica,
    sentinels,
    url: `redis+sentinel://${sentinels.map(({ address }) => address)}/jobs`,
  };
}

let shared;
let prefixes = 0;

// The flags for a store of its own, in the Redis or cluster that the file's tests share.
export async function newStoreFlags(kind) {
  shared ??=
    kind === 'cluster'
      ? startCluster().then(({ url }) => url)
      : startRedis().then(({ address }) => `redis://${address}`);
  return [
    '--store',
    await shared,
    '--redis-prefix',
    `test${prefixes++}:`,
    '--redis-lease-margin',
    '1s',
    '--redis-timeout',
    '20s',
  ];
}
