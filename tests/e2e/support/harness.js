// The real daemon and real receivers, on loopback. All is stopped when the test ends.
import assert from 'node:assert/strict';
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

import { newStoreFlags } from './redis.js';

// With STORE=redis or STORE=cluster, daemons keep their jobs there.
export const storeKind = process.env.STORE ?? 'embedded';
export const embeddedOnly = { skip: storeKind !== 'embedded' && 'it is about the embedded store' };
export const unlessCluster = { skip: storeKind === 'cluster' && 'a cluster refuses ordered queues' };

export const binary = resolve(process.env.LATERD ?? 'build/laterd');

// Parsing the system's roots is half of a daemon's start, and they vouch for no test's server.
process.env.SSL_CERT_FILE = '/dev/null';
export const withSystemRoots = { env: { SSL_CERT_FILE: undefined } };

const root = mkdtempSync(join(tmpdir(), 'laterd-test-'));
process.on('exit', () => rmSync(root, { recursive: true, force: true }));
export const newFolder = () => mkdtempSync(join(root, 'f'));

export async function until(condition) {
  for (const began = performance.now(); ; await sleep(10)) {
    const result = await condition();
    if (result) return result;
    assert.ok(performance.now() - began < 60_000, `never came true: ${condition}`);
  }
}

export function runToEnd(args, env = {}) {
  return spawnSync(binary, args, {
    env: { ...process.env, ...env },
    encoding: 'utf8',
    timeout: 60_000,
  });
}

export const sanitized = /__(asan|tsan)_init/.test(readFileSync(binary, 'latin1'));
export const shippedOnly = {
  skip: (sanitized || storeKind !== 'embedded') && 'the plain build is what ships',
};

const replyOf = ({ statusCode: status, headers }, text) => ({
  status,
  headers,
  text,
  body: text && headers['content-type'] === 'application/json' ? JSON.parse(text) : '',
});

class Daemon {
  constructor(args, options) {
    Object.assign(this, { args, ...options });
  }

  async start() {
    this.log = this.output = '';
    this.agent = new (this.ca ? https : http).Agent({ keepAlive: true, ca: this.ca });
    const [command, ...args] = [
      ...this.wrapper,
      binary,
      ...this.args,
      '--listen',
      this.listen,
      '--data',
      this.data,
    ];
    this.child = spawn(command, args, { env: { ...process.env, ...this.env } });
    this.closed = once(this.child, 'close');
    this.child.stderr.on('data', (text) => (this.log += text));
    this.child.stdout.on('data', (text) => (this.output += text));
    this.url = await until(() => {
      assert.equal(this.child.exitCode, null, this.log);
      return /listening on (\S+).*\n/.exec(this.log)?.[1];
    });
  }

  async end(signal) {
    const { child } = this;
    this.child = null;
    child.kill(signal);
    const ending = await this.closed;
    this.agent.destroy();
    assert.deepEqual(ending, signal === 'SIGKILL' ? [null, signal] : [0, null], this.log);
  }

  async crash() {
    await this.end('SIGKILL');
    await this.start();
  }

  // With callbacks, since the test runner traces every promise, and streams make many.
  request(method, path, body, headers = {}) {
    return new Promise((resolve, reject) => {
      const request = (this.ca ? https : http).request(this.url + path, {
        method,
        headers: { ...(this.token && { Authorization: `Bearer ${this.token}` }), ...headers },
        agent: this.agent,
      });
      let answered = false;
      request.on('error', (error) => answered || reject(error));
      request.on('response', (response) => {
        answered = true;
        const chunks = [];
        response.on('data', (chunk) => chunks.push(chunk));
        response.on('error', reject);
        response.on('end', () => {
          try {
            resolve(replyOf(response, Buffer.concat(chunks).toString()));
          } catch (error) {
            reject(error);
          }
        });
      });
      request.end(typeof body === 'object' && !Buffer.isBuffer(body) ? JSON.stringify(body) : body);
    });
  }

  async reload() {
    const before = this.log.length;
    this.child.kill('SIGHUP');
    return until(() => /.*reloaded.*/.exec(this.log.slice(before))?.[0]);
  }

  residentBytes = () =>
    1024 * Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${this.child.pid}/status`, 'utf8'))[1]);

  create = (job, headers) => this.request('POST', '/v1/jobs', job, headers);
  get = (id, query = '') => this.request('GET', `/v1/jobs/${encodeURIComponent(id)}${query}`);
  cancel = (id, query = '') => this.request('DELETE', `/v1/jobs/${encodeURIComponent(id)}${query}`);
  ended = async (id) => (await this.get(id, '?wait=60s')).body;
  read = async (path) => (await this.request('GET', path)).body;
  post = (path, body) => this.request('POST', path, body);
  batch = async (jobs) => (await this.post('/v1/batch', jobs)).body.results;
  setQueue = (name, settings) => this.request('PATCH', `/v1/queues/${name}`, settings);
  setSchedule = (name, schedule, query = '') =>
    this.request('PUT', `/v1/schedules/${name}${query}`, schedule);
  claim = async (queue, what) => (await this.post(`/v1/queues/${queue}/claim`, what)).body.jobs;
  report = (verb, { id, lease_id }, more) =>
    this.post(`/v1/jobs/${id}/${verb}`, { lease_id, ...more });
  counts = async (queue = 'default') => (await this.read(`/v1/queues/${queue}`)).counts;

  // All pages of a list. `between` runs after each.
  async list(query = '', between = () => {}) {
    const jobs = [];
    for (let cursor = ''; cursor !== null; await between()) {
      const page = await this.read(`/v1/jobs?${query}&cursor=${cursor}`);
      jobs.push(...page.jobs);
      cursor = page.next_cursor;
    }
    return jobs;
  }

  ids = async (query) => (await this.list(query)).map(({ id }) => id);
  run = async (job) => this.ended((await this.create(job)).body.id);
}

// The last stop must exit 0, which a sanitizer's finding prevents.
// `wrapper` is a command that execs the daemon; `token` and `ca` are for requests to it.
export async function startDaemon(t, args = [], options = {}) {
  const store =
    storeKind === 'embedded' || args.includes('--store') ? [] : await newStoreFlags(storeKind);
  const daemon = new Daemon(
    [...args, ...store, '--shutdown-grace', options.env?.LATERD_SHUTDOWN_GRACE ?? '0'],
    {
      data: options.data ?? newFolder(),
      listen: '127.0.0.1:0',
      wrapper: [],
      store,
      ...options,
    },
  );
  t.after(() => daemon.child && daemon.end('SIGTERM'));
  await daemon.start();
  return daemon;
}

// Self-signed, for 127.0.0.1.
export function newCertificate() {
  const folder = newFolder();
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', request.split(' '), { cwd: folder, stdio: 'ignore' });
  const [keyFile, file] = [`${folder}/key`, `${folder}/cert`];
  return { keyFile, file, key: readFileSync(keyFile), cert: readFileSync(file) };
}

export const hang = () => {};

// `respond` gets the response and the arrival, which stays in `arrivals`.
export async function startReceiver(t, respond = (response) => response.end(), tls = undefined) {
  const arrivals = [];
  // On a busy machine, Node's five seconds would close connections that a test counts on.
  const options = { keepAliveTimeout: 0, ...tls };
  const server = (tls ? https : http).createServer(options, (request, response) => {
    const chunks = [];
    const at = Date.now();
    request.on('data', (chunk) => chunks.push(chunk));
    request.on('end', () => {
      const { method, url, headers, socket } = request;
      const id = decodeURIComponent(headers['laterd-job-id']);
      const body = Buffer.concat(chunks);
      arrivals.push({ at, id, method, url, headers, body, response, port: socket.remotePort });
      respond(response, arrivals.at(-1));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => {
    server.close();
    server.closeAllConnections();
  });
  return { url: `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`, arrivals };
}

export async function startBoth(t, respond, args = [], options = {}) {
  const daemon = await startDaemon(t, args, options);
  return { daemon, ...(await startReceiver(t, respond)) };
}

// Answers with the status that is the URL's path, or 200.
export const statusFromPath = (response, { url }) =>
  response.writeHead(Number(url.slice(1)) || 200).end();

export async function inParallel(count, work, width = 32) {
  let next = 0;
  const lane = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: width }, lane));
}

export const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

export function assertRefused(reply, field, status = 400) {
  assert.deepEqual([reply.status, reply.body.error?.field], [status, field], reply.text);
}

// The first release wrote scores with 17 digits.
export async function assertExports(daemon, file) {
  const linesOf = (text) => text.replace('0.10000000000000001', '0.1').split('\n').slice(1).sort();
  const { text } = await daemon.request('GET', '/v1/export');
  assert.deepEqual(linesOf(text), linesOf(readFileSync(file, 'utf8')));
}

// Seeded. `below(n)` is from 0 to n - 1.
export function newRandom(seed) {
  const below = (bound) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((seed / 2 ** 32) * bound);
  };
  return { below, pick: (choices) => choices[below(choices.length)] };
}
