// Starts the servers that are measured, on loopback, with their data under build/.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const running = new Set();
process.on('exit', () => running.forEach((server) => server.child.kill('SIGKILL')));

async function freePort() {
  const probe = net.createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

export function processorSeconds(pid) {
  const ns = (task) => parseInt(fs.readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8'));
  return fs.readdirSync(`/proc/${pid}/task`).reduce((sum, task) => sum + ns(task), 0) / 1e9;
}

class Server {
  // `probe` is what to send, and what a server that is ready answers.
  static async start(command, args, probe) {
    const folder = resolve(fs.mkdtempSync('build/bench-'));
    const server = Object.assign(new this(), { command, probe, folder, port: await freePort() });
    server.url = `http://127.0.0.1:${server.port}`;
    server.args = args(server).map(String);
    running.add(server);
    await server.launch();
    return server;
  }

  async launch() {
    this.child = spawn(this.command, this.args, { stdio: ['ignore', 'ignore', 'pipe'] });
    this.closed = once(this.child, 'close');
    let log = '';
    this.child.stderr.on('data', (text) => (log += text));
    while (!this.probe[1].test(await this.ask(this.probe[0]).catch(() => ''))) {
      assert.equal(this.child.exitCode, null, `${this.command} ended: ${log}`);
      await sleep(5);
    }
  }

  async ask(text) {
    const socket = net.connect(this.port, '127.0.0.1');
    socket.write(text);
    try {
      return String(await once(socket, 'data'));
    } finally {
      socket.destroy();
    }
  }

  async kill() {
    this.child.kill('SIGKILL');
    await this.closed;
  }

  // The seconds from the start, after a kill -9, to the first answer.
  async restart() {
    await this.kill();
    const began = performance.now();
    await this.launch();
    return (performance.now() - began) / 1000;
  }

  async stop() {
    await this.kill();
    running.delete(this);
    fs.rmSync(this.folder, { recursive: true });
  }

  residentBytes() {
    return 1024 * /VmRSS:\s+(\d+)/.exec(fs.readFileSync(`/proc/${this.child.pid}/status`))[1];
  }

  processorSeconds() {
    return processorSeconds(this.child.pid);
  }
}

class Laterd extends Server {
  async call(method, path, body) {
    const reply = await fetch(this.url + path, { method, body: body && JSON.stringify(body) });
    const json = await reply.json();
    assert.ok(reply.ok, JSON.stringify(json.error));
    return json;
  }

  async count(state = 'scheduled', queue = 'default') {
    return (await this.call('GET', `/v1/queues/${queue}`)).counts[state];
  }

  oldestSegment() {
    return Math.min(...fs.readdirSync(this.folder).map(parseFloat).filter(Boolean));
  }
}

class Redis extends Server {
  async number(command, pattern = /:(\d+)/) {
    return Number(pattern.exec(await this.ask(`${command}\r\n`))[1]);
  }

  count() {
    return this.number('ZCARD due');
  }

  usedBytes() {
    return this.number('INFO memory', /used_memory:(\d+)/);
  }

  // Waits out a rewrite of its log, whose process would outlive a kill.
  async kill() {
    while (await this.number('INFO persistence', /aof_rewrite_in_progress:(\d)/)) await sleep(50);
    await super.kill();
  }
}

class Beanstalkd extends Server {
  async count() {
    return Number(/current-jobs-delayed: (\d+)/.exec(await this.ask('stats\r\n'))[1]);
  }
}

class Nginx extends Server {
  looks = 0;

  async count() {
    const status = await (await fetch(`${this.url}/status`)).text();
    return /\d+ \d+ (\d+)/.exec(status)[1] - ++this.looks - 1; // Less its own and the probe.
  }

  // For each request to /due?TIME, how many milliseconds after TIME it came.
  takeLateness() {
    const log = `${this.folder}/due.log`;
    const lines = fs.readFileSync(log, 'utf8').split('\n').slice(0, -1);
    fs.truncateSync(log);
    return lines.map((line) => line.split(' ')).map(([at, due]) => Math.round(at * 1000) - due);
  }
}

const httpProbe = (path) => [`GET ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n`, /^HTTP\/1.1 20/];

// `before` is a command that runs the rest of its arguments, or nothing.
function startLaterdAfter(before, more) {
  const [command, ...args] = [...before, process.env.LATERD ?? 'build/laterd'];
  return Laterd.start(
    command,
    ({ port, folder }) => [...args, '--listen', `127.0.0.1:${port}`, '--data', folder, ...more],
    httpProbe('/readyz'),
  );
}

export const startLaterd = (...more) => startLaterdAfter([], more);

// The cap is on its address space, as with `ulimit -v`.
export const startCappedLaterd = (bytes, ...more) => startLaterdAfter(['prlimit', `--as=${bytes}`], more);

const DURABLE = ['--appendonly', 'yes', '--appendfsync', 'always', '--save', ''];

export const startRedis = () =>
  Redis.start(
    'redis-server',
    ({ port, folder }) => ['--bind', '127.0.0.1', '--port', port, '--dir', folder, ...DURABLE],
    ['PING\r\n', /^\+PONG/],
  );

export const startBeanstalkd = (...more) =>
  Beanstalkd.start(
    'beanstalkd',
    ({ port, folder }) => ['-l', '127.0.0.1', '-p', port, '-b', folder, ...more],
    ['stats\r\n', /^OK/],
  );

function configureNginx({ port, folder }, moreAddresses, moreServers) {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  const settings = `daemon off; master_process off; pid nginx.pid; events { worker_connections 16000; }
    http {
      ${temporary.map((name) => `${name}_temp_path .;`).join(' ')}
      access_log off; keepalive_requests 100000000; log_format due '$msec $args';
      server {
        ${['127.0.0.1', ...moreAddresses].map((address) => `listen ${address}:${port};`).join(' ')}
        location / { return 204; }
        location /due { access_log due.log due; return 204; }
        location /status { stub_status; }
      }
      ${moreServers}
    }`;
  fs.writeFileSync(`${folder}/nginx.conf`, settings);
  return ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'];
}

export const startNginx = (moreAddresses = [], moreServers = '') =>
  Nginx.start('nginx', (it) => configureNginx(it, moreAddresses, moreServers), httpProbe('/'));

export async function using(starting, measure) {
  const server = await starting;
  try {
    return await measure(server);
  } finally {
    await server.stop();
  }
}

export const usingLaterdOnRedis = (measure) =>
  using(startRedis(), (redis) =>
    using(startLaterd('--store', `redis://127.0.0.1:${redis.port}`), (laterd) =>
      measure(laterd, redis),
    ),
  );
