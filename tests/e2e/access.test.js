import assert from 'node:assert/strict';
import { copyFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { test } from 'node:test';
import { Webhook } from 'standardwebhooks';

import {
  assertRefused,
  embeddedOnly,
  hang,
  newCertificate,
  newFolder,
  runToEnd,
  startBoth,
  startDaemon,
  startReceiver,
  statusFromPath,
  times,
} from './support/harness.js';

const bearer = (token) => ({ Authorization: `Bearer ${token}` });
const secretOf = (letter) => `whsec_${btoa(letter.repeat(24))}`;

test('a full token allows everything, a read token only looking, and none only the probes', async (t) => {
  const { daemon, url } = await startBoth(t, hang, [
    '--token',
    'on,e',
    '--token',
    'two',
    '--read-token',
    'reader',
  ]);
  const routes = [
    ['GET', '/healthz', undefined, 200, 200],
    ['GET', '/readyz', undefined, 200, 200],
    ['GET', '/v1/jobs', undefined, 401, 200],
    ['GET', '/v1/queues', undefined, 401, 200],
    ['GET', '/v1/schedules', undefined, 401, 200],
    ['GET', '/nowhere', undefined, 401, 404],
    ['POST', '/v1/zset', ['ZCARD', 'a'], 401, 200],
    ['POST', '/v1/zset', ['zpopmin', 'a'], 401, 403],
    [
      'POST',
      '/v1/zset/pipeline',
      [
        ['ZCARD', 'a'],
        ['ZUNIONSTORE', 'a', 1, 'b'],
      ],
      401,
      403,
    ],
    ...['GET /v1/export', 'DELETE /v1/jobs/a', 'DELETE /v1/queues/a'].map((route) => [
      ...route.split(' '),
      undefined,
      401,
      403,
    ]),
    ...['PATCH /v1/jobs/a', 'PUT /v1/queues/a', 'PUT /v1/schedules/a']
      .concat(
        'jobs batch import bulk/cancel bulk/retry jobs/a/retry jobs/a/ack queues/a/claim'
          .split(' ')
          .map((path) => `POST /v1/${path}`),
      )
      .map((route) => [...route.split(' '), { url }, 401, 403]),
  ];
  for (const [method, path, body, stranger, reader] of routes) {
    const status = async (headers) => (await daemon.request(method, path, body, headers)).status;
    for (const headers of [{}, bearer('on'), bearer('onee'), bearer(''), { Authorization: 'one' }])
      assert.equal(await status(headers), stranger, path);
    assert.equal(await status(bearer('reader')), reader, path);
    assert.ok(
      ![401, 403].includes(await status({ Authorization: 'bearer  two', Host: 'any.test' })),
      path,
    );
  }
  assert.equal((await daemon.get('a')).headers['www-authenticate'], 'Bearer');
});

test('without a token, a web page cannot drive the daemon', async (t) => {
  const { daemon, url } = await startBoth(t, hang, ['--allow-host', 'Jobs.test']);
  const { host, port } = new URL(daemon.url);
  for (const [headers, status] of [
    [{ Origin: daemon.url }, 201],
    [{ Host: `localhost:${port}`, Origin: `http://localhost:${port}` }, 201],
    [{ Host: `[::1]:${port}` }, 201],
    [{ Host: 'jobs.test:80' }, 201],
    [{ Origin: 'http://page.test' }, 403],
    [{ Origin: 'http://127.0.0.1:1' }, 403],
    [{ Origin: `http://${host}.page.test` }, 403],
    [{ Origin: 'null' }, 403],
    [{ Host: `page.test:${port}`, Origin: `http://page.test:${port}` }, 403],
    [{ Host: '127.0.0.1.page.test' }, 403],
    [{ Host: 'localhost.page.test' }, 403],
  ])
    assert.equal(
      (await daemon.create({ url, delay: '1h' }, headers)).status,
      status,
      JSON.stringify(headers),
    );
  assert.equal(
    (await daemon.request('GET', '/v1/export', undefined, { Host: 'page.test' })).status,
    403,
  );
  assert.equal((await daemon.counts()).scheduled, 4);
});

test('a set-up that would be open by mistake does not start', () => {
  const empty = `${newFolder()}/tokens`;
  writeFileSync(empty, '# None yet.\n');
  const [one, other] = times(2, newCertificate);
  for (const [args, message] of [
    [['--listen', '0.0.0.0:0'], /--token.*--allow-no-token/],
    [['--listen', '[::]:0', '--allow-no-token=false'], /--allow-no-token/],
    // The flag gets it past that refusal, to the next, without listening anywhere.
    [['--listen', '0.0.0.0:0', '--allow-no-token', '--signing-secret', 'x'], /--signing-secret/],
    [['--token-file', empty], /--token-file.*holds nothing/],
    [['--token-file', `${empty}.none`], /--token-file/],
    [['--token', ' '], /--token: it needs a value/],
    [['--read-token', 'reader'], /--read-token.*--token/],
    [['--token', 'one', 'hush'], /^(?!.*hush).*after the value of --token/],
    [['--tls-cert', one.file], /--tls-key/],
    [['--tls-cert', one.file, '--tls-key', other.keyFile], /--tls-key/],
    [['--deny-net', '10.0.0.0/33'], /--deny-net/],
  ]) {
    const { status, stderr } = runToEnd([
      '--data',
      newFolder(),
      '--listen',
      '127.0.0.1:0',
      ...args,
    ]);
    assert.ok(status > 0);
    assert.match(stderr, message);
  }
});

test('TLS carries large bodies, streams and long waits, and tells a plain client to use it', async (t) => {
  const tls = newCertificate();
  const { daemon, url } = await startBoth(
    t,
    hang,
    ['--tls-cert', tls.file, '--tls-key', tls.keyFile],
    { ca: tls.cert },
  );
  assert.match(daemon.url, /^https:/);
  const body = 'x'.repeat(1_000_000);
  await daemon.batch(times(20, (id) => ({ id, url, delay: '1h', body })));
  assert.equal((await daemon.get(7)).body.body, body);
  const { text } = await daemon.request('GET', '/v1/export');
  assert.equal((await daemon.post('/v1/import', text)).body.skipped, 21);
  const waiting = daemon.ended(1);
  await daemon.cancel(1);
  assert.equal((await waiting).state, 'cancelled');

  const send = async (bytes) => {
    const socket = net.connect(new URL(daemon.url).port, '127.0.0.1').end(bytes);
    return `${Buffer.concat(await socket.toArray().catch(() => []))}`;
  };
  assert.match(await send('GET /healthz HTTP/1.1\r\n\r\n'), /^HTTP.1.1 400.*tls_required/s);
  assert.doesNotMatch(await send('\x16\x03\x01\x00\x04junk'), /HTTP/);
  assert.equal(
    (await daemon.request('GET', '/healthz', undefined, { Connection: 'close' })).status,
    200,
  );
});

test('SIGHUP reloads tokens, secrets and the certificate, or else keeps them all', async (t) => {
  const [first, second] = times(2, newCertificate);
  const folder = newFolder();
  const write = (token, letter) => {
    writeFileSync(`${folder}/tokens`, `\ufeff# Saved on Windows\r\n${token}\r\n`, 'utf16le');
    writeFileSync(
      `${folder}/config`,
      `TOKEN_FILE = "${folder}/tokens"\nsigning-secret = ${secretOf(letter)}\n`,
    );
  };
  write('old', 'a');
  const args = [
    '--config',
    `${folder}/config`,
    '--tls-cert',
    first.file,
    '--tls-key',
    first.keyFile,
  ];
  const { daemon, url, arrivals } = await startBoth(t, undefined, args, {
    ca: first.cert,
    token: 'old',
  });
  const signedWith = async (letter) => {
    await daemon.run({ url, payload: 1 });
    new Webhook(secretOf(letter)).verify('1', arrivals.at(-1).headers);
  };
  await signedWith('a');

  write('new', 'b');
  copyFileSync(second.file, first.file);
  assert.match(await daemon.reload(), /nothing was reloaded: --tls-key/);
  await signedWith('a');

  copyFileSync(second.keyFile, first.keyFile);
  assert.doesNotMatch(await daemon.reload(), /nothing/);
  assert.equal((await daemon.get('a')).status, 401);
  daemon.agent = new daemon.agent.constructor({ ca: second.cert });
  daemon.token = 'new';
  await signedWith('b');

  writeFileSync(`${folder}/config`, '');
  assert.match(await daemon.reload(), /nothing was reloaded.*last token/);
  await signedWith('b');
});

test('a denied address is refused when it is written out, and never connected to behind a name', async (t) => {
  const { url, arrivals } = await startReceiver(t);
  const { port } = new URL(url);
  const denial = ['--deny-net', '127.0.0.0/8,::1'];
  const daemon = await startDaemon(t, denial);
  for (const host of ['127.0.0.1', '2130706433', '[::ffff:127.0.0.1]']) {
    const job = { url: `http://${host}:${port}/` };
    assertRefused(await daemon.create(job), 'url');
    assertRefused(await daemon.setQueue('q', job), 'url');
    assertRefused(await daemon.setSchedule('s', { every: 1, job }), 'job.url');
    assert.match((await daemon.batch([job]))[0].error.message, /127\.0\.0\.1.*--deny-net/);
  }
  const named = { url: `http://localhost:${port}/`, retry: { max_attempts: 1 } };
  assert.match((await daemon.run(named)).history[0].error, /denied; see --deny-net/);
  assert.equal(arrivals.length, 0);
  const allowing = await startDaemon(t, [...denial, '--allow-net', '127.0.0.1']);
  assert.equal((await allowing.run(named)).state, 'succeeded');
});

test('a proxy is used only when the setting names it', async (t) => {
  const [proxy, receiver] = [await startReceiver(t), await startReceiver(t)];
  const env = { http_proxy: proxy.url, ALL_PROXY: proxy.url, no_proxy: '' };
  await (await startDaemon(t, [], { env })).run({ url: receiver.url });
  await (
    await startDaemon(t, ['--proxy', proxy.url], { env: { no_proxy: '*' } })
  ).run({ url: receiver.url });
  assert.deepEqual(
    [receiver.arrivals.length, proxy.arrivals.map(({ url }) => url)],
    [1, [`${receiver.url}/`]],
  );
});

test('data files are private, and logs hold no secret or payload', embeddedOnly, async (t) => {
  const data = `${newFolder()}/made/here`;
  const args = ['--log-level', 'debug', '--token', 'hush'];
  const wrapper = ['sh', '-c', 'umask 0; exec "$0" "$@"'];
  const { daemon, url } = await startBoth(t, statusFromPath, args, {
    data,
    wrapper,
    token: 'hush',
  });
  const job = { headers: { Key: 'hush' }, body: 'hush', retry: { max_attempts: 1 } };
  for (const base of [url, url.replace('http:', 'https:')])
    await daemon.run({ ...job, url: `${base.replace('//', '//u:hush@')}/500?key=hush` });
  await daemon.end('SIGTERM');
  assert.match(daemon.log, /failed/);
  assert.doesNotMatch(daemon.log, /hush|whsec/);
  for (const name of ['.', ...readdirSync(data)])
    assert.equal(statSync(`${data}/${name}`).mode & 0o77, 0, name);
});
