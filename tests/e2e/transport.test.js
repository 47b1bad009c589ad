// How a request reaches its receiver: connections, TLS, proxies, URLs, and what history keeps.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { test } from 'node:test';
import { createServer as createTlsServer } from 'node:tls';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';

import { buildFakeDns, preloading } from './support/fake_dns.js';
import {
  assertRefused,
  embeddedOnly,
  hang,
  newCertificate,
  newFolder,
  startBoth,
  startDaemon,
  startReceiver,
  times,
  until,
} from './support/harness.js';
import { newAuthority } from './support/redis.js';

const retry = { max_attempts: 1 };
const outcomeOf = async (daemon, url) => {
  const [{ status, error }] = (await daemon.run({ url, retry })).history;
  return status ?? error;
};

async function listen(t, server, port = 0, address = '127.0.0.1') {
  const sockets = [];
  server.on('connection', (socket) => sockets.push(socket));
  await once(server.listen(port, address), 'listening');
  t.after(() => server.close() && sockets.forEach((socket) => socket.destroy()));
  return server.address().port;
}

async function assertAllSucceed(daemon, jobs) {
  await daemon.batch(jobs.map((job) => ({ ...job, retry })));
  await until(async () => {
    const { succeeded, failed } = await daemon.counts();
    return succeeded + failed === jobs.length;
  });
  assert.deepEqual(await daemon.list('state=failed'), []);
}

// shop.test answers at two addresses, and the daemon's clock and DNS are the test's to change.
async function startMovingShop(t, { tls, flags = [], name = 'shop.test' } = {}) {
  const folder = newFolder();
  const setClock = (seconds) => {
    writeFileSync(`${folder}/next`, `+${seconds}`);
    renameSync(`${folder}/next`, `${folder}/clock`);
  };
  setClock(0);
  const faketime = execFileSync('faketime', ['-m', 'now', 'printenv', 'LD_PRELOAD']);
  const env = {
    LD_PRELOAD: `${buildFakeDns()}:${`${faketime}`.trim()}`,
    FAKETIME_TIMESTAMP_FILE: `${folder}/clock`,
    FAKETIME_NO_CACHE: '1',
    DNS_MOVES_WHEN: `${folder}/moved`,
  };
  const held = [];
  const used = new Set();
  const serve = () =>
    (tls ? https : http).createServer({ keepAliveTimeout: 0, ...tls }, (_, it) => held.push(it));
  const port = await listen(t, serve());
  await listen(t, serve(), port, '127.0.0.2');
  const daemon = await startDaemon(t, ['--idle-timeout', '1h', ...flags], { env });
  const url = `${tls ? 'https' : 'http'}://${name}:${port}/`;
  return {
    move: () => writeFileSync(`${folder}/moved`, ''),
    // Nobody is answered until eight wait, so every connection is in use.
    async callAt(seconds) {
      setClock(seconds);
      const jobs = await daemon.batch(times(8, () => ({ url, timeout: '10m' })));
      await until(() => held.length === 8);
      const sockets = held.map(({ socket }) => socket);
      const moved = sockets.filter((socket) => socket.localAddress === '127.0.0.2').length;
      const opened = sockets.filter((socket) => !used.has(socket) && used.add(socket)).length;
      for (const response of held.splice(0)) response.end();
      for (const { id } of jobs) assert.equal((await daemon.ended(id)).attempts, 1);
      return { moved, opened };
    },
  };
}

function shopCertificate() {
  const { ca, key, cert } = newAuthority().issue('DNS:shop.test,DNS:many.test');
  return { tls: { key: readFileSync(key), cert: readFileSync(cert) }, flags: ['--ca-file', ca] };
}

const faking = { skip: embeddedOnly.skip || preloading.skip };

for (const scheme of ['HTTP', 'HTTPS']) {
  test(`a busy ${scheme} receiver is followed to its new address, by and by`, faking, async (t) => {
    const shop = await startMovingShop(t, scheme === 'HTTPS' ? shopCertificate() : {});
    assert.equal((await shop.callAt(0)).moved, 0);
    shop.move();
    assert.equal((await shop.callAt(10)).moved, 0);
    const halfway = (await shop.callAt(50)).moved;
    assert.ok(halfway > 0 && halfway < 8, `${halfway}`);
    assert.equal((await shop.callAt(80)).moved, 8);
  });
}

test('TLS connections are kept while their address holds, but not for ever', faking, async (t) => {
  const shop = await startMovingShop(t, shopCertificate());
  const opened = [];
  for (let i = 0; i < 12; i++) opened.push((await shop.callAt(80 * i)).opened);
  assert.deepEqual(opened, [8, ...times(9, () => 0), 8, 0]);
  shop.move();
  assert.deepEqual(await shop.callAt(80 * 12), { moved: 8, opened: 8 });
});

// libcurl 7.88 would sleep after each address that fails, for half of what is left of the timeout.
for (const others of ['are denied', 'refuse connections']) {
  test(`the last of a name's six addresses is used and kept if the others ${others}`, faking, async (t) => {
    const { tls, flags } = shopCertificate();
    if (others === 'are denied') flags.push('--deny-net', '127.0.0.8/29');
    const shop = await startMovingShop(t, { tls, flags, name: 'many.test' });
    assert.equal((await shop.callAt(0)).opened, 8);
    assert.equal((await shop.callAt(80)).opened, 0);
  });
}

test('a tunnel is renewed, as only its proxy can tell that a name has moved', faking, async (t) => {
  const { tls, flags } = shopCertificate();
  let address = '127.0.0.1';
  const proxy = http.createServer().on('connect', (request, socket) => {
    socket.on('error', hang).write('HTTP/1.1 200 OK\r\n\r\n');
    socket.pipe(net.connect(request.url.split(':')[1], address).on('error', hang)).pipe(socket);
  });
  flags.push('--proxy', `http://127.0.0.1:${await listen(t, proxy)}`);
  const shop = await startMovingShop(t, { tls, flags });
  assert.equal((await shop.callAt(0)).moved, 0);
  address = '127.0.0.2';
  assert.equal((await shop.callAt(80)).moved, 8);
});

test('a backlog gets new TLS connections when the kept ones hang', embeddedOnly, async (t) => {
  const tls = newCertificate();
  const answerOnce = (answers = 1) => (response) => answers-- > 0 && response.end();
  const hosts = await Promise.all(times(3, () => startReceiver(t, answerOnce(), tls)));
  const daemon = await startDaemon(t, ['--ca-file', tls.file, '--host-concurrency', '7']);
  await Promise.all(hosts.map(({ url }) => daemon.run({ url })));
  const run_at = Date.now() - 60_000;
  await daemon.batch(times(30, (i) => ({ url: hosts[i % 3].url, run_at, timeout: '10m' })));
  await until(() => hosts.every(({ arrivals }) => arrivals.length === 1 + 7));
});

test('a receiver that says keep-alive and then closes fails no attempt', embeddedOnly, async (t) => {
  const { file, key, cert } = newCertificate();
  let answered = 0;
  const server = createTlsServer({ key, cert }, (socket) =>
    socket.on('error', hang).once('data', () => {
      socket.write('HTTP/1.1 200 OK\r\nConnection: keep-alive\r\nContent-Length: 0\r\n\r\n');
      // At once, or just when the next request may be on its way.
      if (answered++ % 2) socket.end();
      else setTimeout(() => socket.end(), 2);
    }),
  );
  const url = `https://127.0.0.1:${await listen(t, server)}/`;
  const daemon = await startDaemon(t, ['--ca-file', file]);
  await assertAllSucceed(
    daemon,
    times(300, () => ({ url })),
  );
  assert.equal(answered, 300);
});

test('a burst of new HTTPS receivers is delivered, each job once', embeddedOnly, async (t) => {
  const tls = newCertificate();
  const receivers = await Promise.all(times(40, () => startReceiver(t, undefined, tls)));
  const daemon = await startDaemon(t, ['--ca-file', tls.file]);
  await assertAllSucceed(
    daemon,
    times(200, (i) => ({ url: receivers[i % 40].url })),
  );
  assert.ok(receivers.every(({ arrivals }) => arrivals.length === 5));
});

test("the system's roots and --ca-file are read at the start and at SIGHUP", embeddedOnly, async (t) => {
  const certificates = times(4, newCertificate);
  const [system, own, nextSystem, nextOwn] = certificates;
  const receivers = await Promise.all(certificates.map((tls) => startReceiver(t, undefined, tls)));
  const env = { SSL_CERT_FILE: system.file };
  const daemon = await startDaemon(t, ['--ca-file', own.file], { env });
  const trusted = async () => {
    const outcomes = await Promise.all(receivers.map(({ url }) => outcomeOf(daemon, url)));
    for (const outcome of outcomes) assert.match(`${outcome}`, /^200$|certificate/);
    return outcomes.map((outcome) => outcome === 200);
  };
  copyFileSync(nextSystem.file, system.file);
  rmSync(own.file);
  assert.match(await daemon.reload(), /nothing was reloaded: --ca-file/);
  assert.deepEqual(await trusted(), [true, true, false, false]);

  copyFileSync(nextOwn.file, own.file);
  assert.doesNotMatch(await daemon.reload(), /nothing/);
  assert.deepEqual(await trusted(), [false, false, true, true]);
  const byName = receivers[3].url.replace('127.0.0.1', 'localhost');
  assert.match(await outcomeOf(daemon, byName), /host name/);
});

for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
  test(`over ${maxVersion}, the client certificate changes at SIGHUP`, embeddedOnly, async (t) => {
    const [tls, first, second] = times(3, newCertificate);
    const seen = [];
    const { url, arrivals } = await startReceiver(
      t,
      (response) => {
        seen.push(response.socket.getPeerX509Certificate().toString());
        response.end();
      },
      { ...tls, maxVersion, requestCert: true, rejectUnauthorized: false },
    );
    const identity = ['--client-cert', first.file, '--client-key', first.keyFile];
    const daemon = await startDaemon(t, ['--ca-file', tls.file, ...identity]);
    await daemon.run({ url });
    copyFileSync(second.file, first.file);
    assert.match(await daemon.reload(), /nothing was reloaded: --client-key/);
    await daemon.run({ url });
    copyFileSync(second.keyFile, first.keyFile);
    await daemon.reload();
    await daemon.run({ url });
    await daemon.run({ url });
    assert.deepEqual(
      seen,
      [first, first, second, second].map(({ cert }) => `${cert}`),
    );
    assert.equal(new Set(arrivals.map(({ port }) => port)).size, 2);
  });
}

test('an https proxy is trusted by --ca-file, until a reload ends that', embeddedOnly, async (t) => {
  const [tls, other] = times(2, newCertificate);
  const { url } = await startReceiver(t, undefined, tls);
  const asked = [];
  const note = ({ method, headers }) =>
    asked.push(`${method} ${atob(headers['proxy-authorization'].slice('Basic '.length))}`);
  const proxy = https.createServer(tls, (request, response) => note(request) && response.end());
  proxy.on('connect', (request, socket) => {
    note(request);
    socket.on('error', hang).write('HTTP/1.1 200 OK\r\n\r\n');
    socket.pipe(net.connect(new URL(url).port, '127.0.0.1').on('error', hang)).pipe(socket);
  });
  const address = `https://svc:pass%23word@127.0.0.1:${await listen(t, proxy)}`;
  const daemon = await startDaemon(t, ['--ca-file', tls.file, '--proxy', address]);
  const targets = [url, url.replace('https', 'http')];
  for (const target of [...targets, ...targets]) assert.equal(await outcomeOf(daemon, target), 200);
  assert.deepEqual(asked, ['CONNECT svc:pass#word', 'POST svc:pass#word', 'POST svc:pass#word']);

  copyFileSync(other.file, tls.file);
  await daemon.reload();
  for (const target of targets) assert.match(await outcomeOf(daemon, target), /certificate/);
  assert.doesNotMatch(daemon.log + JSON.stringify(await daemon.list()), /word/);
});

test('international URLs are delivered in any locale, and shown as given', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, undefined, [], { env: { LC_ALL: 'C' } });
  const { port } = new URL(url);
  const given = `http://bücher.localhost:${port}/größe/%2F?name=José`;
  await daemon.setQueue('own', { url: given });
  assert.equal((await daemon.run({ url: given, retry })).url, given);
  await daemon.run({ queue: 'own', retry });
  assert.deepEqual(
    arrivals.map(({ headers, url }) => headers.host + url),
    times(2, () => `xn--bcher-kva.localhost:${port}/gr%C3%B6%C3%9Fe/%2F?name=Jos%C3%A9`),
  );
  assertRefused(await daemon.create({ url: `http://${'ü'.repeat(70)}.localhost:${port}/` }), 'url');
});

test('a token as the user name is sent and exported, and masked everywhere else', async (t) => {
  const { daemon, url: plain, arrivals } = await startBoth(t);
  const [url, masked] = ['hush', '***'].map((name) => plain.replace('//', `//${name}@`));
  const replies = [
    await daemon.create({ id: 'a', url, delay: '1h' }),
    await daemon.setQueue('q', { url }),
    await daemon.setSchedule('s', { every: '1h', job: { url } }),
    await daemon.setQueue('q', { url: masked }),
    await daemon.setSchedule('s', { every: '2h', job: { url: masked } }),
  ];
  for (const path of ['jobs', 'jobs/a', 'queues', 'queues/q', 'schedules', 'schedules/s'])
    replies.push(await daemon.request('GET', `/v1/${path}`));
  for (const { text } of replies) assert.ok(text.includes(masked) && !text.includes('hush'), text);
  assertRefused(await daemon.setQueue('q', { url: `${masked}/elsewhere` }), 'url');

  assert.equal((await daemon.request('GET', '/v1/export')).text.split(url).length - 1, 3);
  await daemon.run({ queue: 'q' });
  assert.equal(arrivals[0].headers.authorization, `Basic ${btoa('hush:')}`);
});

test('history shows where a redirect points, and compressed bodies as text', embeddedOnly, async (t) => {
  const long = 'é'.repeat(2_000_000);
  const cases = [
    [301, { location: 'https://shop.test/new' }, 'Moved', 'Location: https://shop.test/new\nMoved'],
    [307, { location: 'https://hush@shop.test/' }, '', 'Location: https://***@shop.test/'],
    [201, { location: '/orders/7' }, 'Made', 'Made'],
    [500, { 'content-encoding': 'UTF-8' }, 'Not packed', 'Not packed'],
    [500, { 'content-encoding': 'gzip' }, gzipSync('No stock'), 'No stock'],
    [500, { 'content-encoding': 'deflate' }, deflateSync('No stock'), 'No stock'],
    [500, { 'content-encoding': 'br' }, brotliCompressSync('No stock'), 'No stock'],
    [200, { 'content-encoding': 'GZIP' }, gzipSync(long), long.slice(0, 512)],
    [200, { 'content-encoding': 'gzip' }, 'Plain', '(a body that does not match its Content-Encoding)'],
  ];
  const { daemon, url, arrivals } = await startBoth(t, (response, { id }) =>
    response.writeHead(cases[id][0], cases[id][1]).end(cases[id][2]),
  );
  for (const [id, [status, , , shown]] of cases.entries()) {
    const [attempt] = (await daemon.run({ id, url, retry })).history;
    assert.deepEqual([attempt.status, attempt.response], [status, shown]);
  }
  assert.ok(arrivals.every(({ headers }) => !('accept-encoding' in headers)));
});

test("an earlier release's history does not show the proxy's password", embeddedOnly, async (t) => {
  const { daemon, url } = await startBoth(t, (response) => response.destroy());
  await daemon.run({ id: 'old', url, retry });
  const error = "Unsupported proxy syntax in 'http://svc:pass#word@127.0.0.1:3128'";
  const { text } = await daemon.request('GET', '/v1/export');
  const other = await startDaemon(t);
  await other.post('/v1/import', text.replace(/"error":"[^"]*"/, `"error":"${error}"`));
  assert.equal((await other.get('old')).body.history[0].error, 'Unsupported proxy');
});
