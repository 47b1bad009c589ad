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

// Another program can take a free port first, so a start that fails is tried on another.
export async function startRedis(t, lines = [], args = []) {
  for (let tries = 1; ; tries++) {
    const redis = new Redis(await freePort(), newFolder());
    const own = typeof lines === 'function' ? await lines() : lines;
    writeFileSync(
      `${redis.folder}/redis.conf`,
      ['bind 127.0.0.1', `port ${redis.port}`, ...own].join('\n'),
    );
    redis.args = args;
    if (await redis.start()) {
      t.after(() => redis.kill());
      return redis;
    }
    assert.ok(tries < 5, redis.log);
  }
}
