import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { Duplex } from 'node:stream';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { TLSSocket } from 'node:tls';
import { Webhook } from 'standardwebhooks';

import {
  hang,
  inParallel,
  newCertificate,
  runToEnd,
  startBoth,
  startDaemon,
  startReceiver,
  statusFromPath,
  times,
  until,
  withSystemRoots,
} from './support/harness.js';

test('standardwebhooks verifies deliveries, with the made secret and with rotated ones', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const made = runToEnd(['secret', '--data', daemon.data, ...daemon.store]).stdout.trim();
  const rotated = ['a', 'b'].map((letter) => `whsec_${btoa(letter.repeat(25))}`);
  for (const secrets of [[made], rotated]) {
    await daemon.crash();
    await daemon.run({ url, payload: { order: 'é' } });
    const { body, headers } = arrivals.at(-1);
    for (const secret of secrets)
      assert.deepEqual(new Webhook(secret).verify(`${body}`, headers), { order: 'é' });
    daemon.args.push(...rotated.flatMap((secret) => ['--signing-secret', secret]));
  }
  assert.throws(() => new Webhook(made).verify(`${arrivals[1].body}`, arrivals[1].headers));
});

test('methods, bodies and headers go out as given, over one connection', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const cases = [
    [{}, 'POST', undefined, ''],
    [{ method: 'get' }, 'GET', undefined, ''],
    [{ method: 'DELETE', payload: [1] }, 'DELETE', 'application/json', '[1]'],
    [{ method: 'PUT', body: 'a\0\n' }, 'PUT', 'text/plain; charset=utf-8', 'a\0\n'],
    [{ body_base64: 'AP8=' }, 'POST', 'application/octet-stream', '\0\xff'],
    [{ body: 'a=1', headers: { 'Content-Type': 'a/b', Empty: '' } }, 'POST', 'a/b', 'a=1'],
  ];
  for (const [fields, ...expected] of cases) {
    await daemon.run({ url, ...fields });
    const { method, headers, body } = arrivals.at(-1);
    assert.deepEqual([method, headers['content-type'], body.toString('latin1')], expected);
    assert.match(headers['user-agent'], /^laterd\/\d/);
  }
  assert.equal(arrivals.at(-1).headers.empty, '');
  assert.equal(new Set(arrivals.map(({ port }) => port)).size, 1);
});

test('HTTPS needs a trusted certificate', async (t) => {
  const tls = newCertificate();
  const { url } = await startReceiver(t, undefined, tls);
  const job = { url, retry: { max_attempts: 1 } };
  const wary = await startDaemon(t, [], withSystemRoots);
  assert.match((await wary.run(job)).history[0].error, /certificate/);
  assert.equal((await (await startDaemon(t, ['--ca-file', tls.file])).run(job)).state, 'succeeded');
});

test('failures are retried under one webhook-id until attempts or time run out', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, statusFromPath);
  const failed = await daemon.run({
    url: `${url}/302`,
    retry: { delays: ['100ms', '1ms'], max_attempts: 22 },
  });
  assert.deepEqual([failed.state, failed.attempts, failed.history.length], ['failed', 22, 20]);
  assert.ok(arrivals[1].at - arrivals[0].at >= 100);
  assert.deepEqual(
    arrivals.map(({ headers }) => [headers['webhook-id'], headers['laterd-attempt']]),
    arrivals.map((_, i) => [failed.webhook_id, `${i + 1}`]),
  );
  assert.equal((await daemon.run({ url: `${url}/410` })).attempts, 1);
  assert.equal(
    (await daemon.run({ url: `${url}/500`, expires_after: '300ms', retry: { min_delay: '100ms' } }))
      .state,
    'expired',
  );
});

test('Retry-After is a floor in both forms, and junk in it is ignored', async (t) => {
  const { daemon, url } = await startBoth(t, (response, { body }) =>
    response.writeHead(500, { 'retry-after': `${body}` }).end(),
  );
  const date = new Date(Date.now() + 7200e3).toUTCString();
  for (const [body, least] of [
    ['3600', 3600e3],
    [date, 7000e3],
    ['9'.repeat(30), 86400e3],
    ['soon', 600e3],
    ['-5', 600e3],
  ]) {
    const { id } = (await daemon.create({ url, body, retry: { delays: ['10m'] } })).body;
    await until(async () => (await daemon.get(id)).body.history.length === 1);
    const job = (await daemon.get(id)).body;
    const wait = Date.parse(job.run_at) - Date.parse(job.history[0].started_at);
    assert.ok(wait >= least && wait < least + 300e3, `${body}: ${wait}`);
  }
});

test('timeouts end an attempt, a slow answer is one request, and endless ones are cut', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, (response, arrival) => {
    if (arrival.url === '/slow') setTimeout(() => response.end(), 4000);
    if (arrival.url === '/endless') response.write(Buffer.alloc(1 << 20, 0xff));
  });
  assert.equal((await daemon.run({ url: `${url}/slow`, timeout: '6s' })).state, 'succeeded');
  assert.equal(arrivals.length, 1);
  assert.match(
    (await daemon.run({ url, timeout: '50ms', retry: { max_attempts: 1 } })).history[0].error,
    /timeout/,
  );
  const endless = await daemon.run({ url: `${url}/endless`, timeout: '1h' });
  assert.deepEqual(
    [endless.state, endless.history[0].response],
    ['succeeded', '\ufffd'.repeat(1024)],
  );
});

test('deliveries in flight keep to both limits', async (t) => {
  const daemon = await startDaemon(t, ['--concurrency', '3', '--host-concurrency', '2']);
  const receivers = [await startReceiver(t, hang), await startReceiver(t, hang)];
  for (const { url } of receivers) await inParallel(5, () => daemon.create({ url }));
  await until(() => receivers[1].arrivals.length > 0);
  await sleep(200);
  assert.deepEqual(
    receivers.map(({ arrivals }) => arrivals.length),
    [2, 1],
  );
});

test('10,000 jobs for 20 hanging receivers do not hold up a healthy one', async (t) => {
  const { daemon, url } = await startBoth(t);
  const hanging = await Promise.all(Array.from({ length: 20 }, () => startReceiver(t, hang)));
  await inParallel(10_000, (i) =>
    daemon.create({ url: hanging[Math.floor(i / 500)].url, timeout: '1h' }),
  );
  assert.equal((await daemon.run({ url })).state, 'succeeded');
});

test('nothing of one job reaches the request of the next', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const first = {
    url: url.replace('//', '//user:secret@'),
    headers: { 'X-Own': '1' },
    body: 'one',
  };
  for (const method of ['GET', 'HEAD', 'DELETE', 'OPTIONS', 'POST']) {
    await daemon.run(first);
    assert.ok(arrivals.at(-1).headers.authorization);
    assert.equal((await daemon.run({ url, method })).state, 'succeeded');
    const { headers, body, ...arrival } = arrivals.at(-1);
    assert.deepEqual(
      [arrival.method, body.length, headers.authorization, headers['x-own']],
      [method, 0, undefined, undefined],
    );
  }
});

test('a stop in the middle of a backlog marks no unsent job as succeeded', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const count = 3000;
  await daemon.setQueue('default', { paused: true });
  await daemon.batch(Array.from({ length: count }, (_, id) => ({ id, url })));
  await daemon.setQueue('default', { paused: false });
  for (let wanted = 100; wanted < count - 500; wanted = arrivals.length + 100) {
    await until(() => arrivals.length >= wanted);
    await daemon.end('SIGTERM');
    await daemon.start();
  }
  await until(async () => (await daemon.counts()).succeeded === count);
  assert.equal(new Set(arrivals.map(({ id }) => id)).size, count);
});

const empty = (status) => `HTTP/1.1 ${status} X\r\nContent-Length: 0\r\n\r\n`;

test('what a receiver says unasked is not the response for the next job', async (t) => {
  const daemon = await startDaemon(t);
  const replies = {
    '/twice': [empty(200), empty(200)],
    '/idle-timeout': [empty(200), empty(408)],
    '/excess': [`HTTP/1.1 204 X\r\n\r\n${'x'.repeat(3000)}`, ''],
  };
  const seen = [];
  const server = net.createServer((socket) => {
    socket.on('error', () => {});
    socket.on('data', (request) => {
      const path = String(request).split(' ')[1];
      seen.push({ path, socket });
      socket.write(replies[path][0]);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  const paths = Object.keys(replies).flatMap((path) => [path, path]);
  for (const path of paths) {
    const url = `http://127.0.0.1:${server.address().port}${path}`;
    const job = await daemon.run({ url, retry: { max_attempts: 1 } });
    assert.equal(job.state, 'succeeded', JSON.stringify(job.history));
    const [{ socket }, unasked] = [seen.at(-1), replies[path][1]];
    if (unasked) await new Promise((resolve) => socket.end(unasked, resolve));
  }
  assert.deepEqual(
    seen.map(({ path }) => path),
    paths,
  );
});

test('nor is it in a backlog over TLS, where it comes as a record of its own', async (t) => {
  const { file, key, cert } = newCertificate();
  const server = net.createServer({ noDelay: true }, (wire) => {
    const write = (bytes, _, done) => (wire.write(bytes), done());
    const way = new Duplex({ read: hang, write });
    wire.on('error', hang).on('data', (bytes) => way.push(bytes));
    const socket = new TLSSocket(way, { isServer: true, key, cert }).on('error', hang);
    socket.on('data', (request) => {
      if (!request.includes('/twice')) return socket.write(empty(500));
      wire.cork();
      socket.write(empty(200), () => socket.write(empty(200), () => wire.uncork()));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  const daemon = await startDaemon(t, ['--ca-file', file, '--host-concurrency', '4']);
  const url = (i) => `https://127.0.0.1:${server.address().port}/${i % 10 ? 'fail' : 'twice'}`;
  const job = (i) => ({ id: 1000 + i, url: url(i), retry: { max_attempts: 1 } });
  await daemon.batch(times(200, job));
  await until(async () => (await daemon.ids('state=succeeded,failed&limit=200')).length === 200);
  assert.deepEqual(
    (await daemon.ids('state=succeeded')).sort(),
    times(20, (i) => `${1000 + 10 * i}`),
  );
});
