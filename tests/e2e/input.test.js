import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { test } from 'node:test';
import { deflateSync, gzipSync } from 'node:zlib';

import { embeddedOnly, runToEnd, startBoth, startDaemon } from './support/harness.js';

async function exchange(daemon, text, end = false) {
  const socket = connect(new URL(daemon.url).port, '127.0.0.1');
  socket[end ? 'end' : 'write'](text);
  return Buffer.concat(await socket.toArray()).toString();
}

test('durations and times are read as people write them', async (t) => {
  const { daemon, url } = await startBoth(t);
  const durations = [
    [1800, 1800e3],
    [1800.5, 1800500],
    ['1800', 1800e3],
    ['250ms', 250],
    ['1h30m', 5400e3],
    ['1.5h', 5400e3],
    ['30 minutes', 1800e3],
    ['30d', 2592e6],
    ['2w', 12096e5],
    ['PT30M', 1800e3],
    ['P1DT1H', 9e7],
    ['00:30:00', 1800e3],
    ['1.02:03:04', 93784e3],
    [1e-7, 1],
    [1.1, 1100],
  ];
  for (const [delay, ms] of durations) {
    const { body } = await daemon.create({ url, delay });
    assert.equal(Date.parse(body.run_at) - Date.parse(body.created_at), ms, `${delay}`);
  }
  const day = `${new Date().getFullYear() + 2}-01-05`;
  const at = Date.parse(`${day}T09:00:00Z`);
  const times = [
    'T09:00:00Z',
    ' 09:00:00Z',
    't09:00:00z',
    'T08:59:59.999000001Z',
    'T17:00:00+08:00',
    'T17:00:00+0800',
    'T17:00:00+08',
    'T03:30:00-05:30',
    ' 09:00:00 UTC',
    'T10:00+01:00[Europe/Paris]',
  ];
  const php = { date: `${day} 10:00:00.000000`, timezone_type: 1, timezone: '+01:00' };
  const printed = [`${new Date(at)}`, new Date(at).toUTCString(), php];
  for (const runAt of [...times.map((time) => day + time), at, at / 1000, `${at / 1000}`, ...printed]) {
    assert.equal(
      (await daemon.create({ URL: url, runAt, delay: null })).body.run_at,
      `${day}T09:00:00.000Z`,
      `${runAt}`,
    );
  }
});

test('bad input gets a 400 that names the field, and stores nothing', async (t) => {
  const { daemon, url } = await startBoth(t);
  const refused = {
    delay: [
      '',
      -1,
      '-5m',
      '30M',
      '2 months',
      '1y',
      'P1M',
      '30:00',
      '1h30',
      1800000000,
      '2027-01-05T09:00:00Z',
      true,
    ],
    delay_ms: [1.8e12, '5m'],
    run_at: [
      '2027-01-05T09:00:00',
      '05/01/2027',
      '2027-02-30T09:00:00Z',
      '0001-01-01T00:00:00Z',
      0,
      1800,
      '2999-01-01T00:00:00Z',
    ],
    id: ['', '.', '..', 'a\n', 'x'.repeat(201), 1.5],
    url: [null, 'file:///etc/hosts', 'http:///a', `${url}/a b`, 5],
    headers: [
      { a: 'b\r\nc: d' },
      { Host: 'a' },
      { 'Webhook-Id': 'a' },
      { 'a b': 'c' },
      { a: 'x'.repeat(33000) },
      { a: 1 },
    ],
    queue: ['', 'a b'],
    method: ['TRACE /'],
    timeout: [0, '2d'],
    on_conflict: ['merge'],
    body_base64: ['a', '!!!!'],
    tags: ['a', [''], [...'123456789']],
    dealy: [5],
  };
  for (const [field, values] of Object.entries(refused)) {
    for (const value of values) {
      const { status, body } = await daemon.create({ id: 'a', url, [field]: value });
      assert.deepEqual([status, body.error?.field], [400, field], JSON.stringify(value));
    }
  }
  const hints = [
    [{ url, dealy: 5 }, /"delay"/],
    [{ url, delay: Date.now() }, /run_at/],
    [{ url, retry: { max_atempts: 1 } }, /"max_attempts"/],
    [{ url, delay: 1, delay_ms: 1 }, /not both/],
    [{ url, payload: null, body: '' }, /not both/],
    [{ url, retry: { max_attempts: 1.5 } }, /whole/],
    ['{"run_at":1,"RunAt":2}', /repeated/],
    [Buffer.from('{"body":"é"}', 'latin1'), /UTF-8/],
    ['{"a":1,}', /JSON/],
    ['[]', /object/],
    ['--boundary\r\nContent-Disposition: form-data', /a form; send JSON/],
    ["'{url:1}'", /single quotes/],
    ["{'url': 1}", /double quotes/],
    ['', /empty/],
    [`{"payload":${'['.repeat(129)}${']'.repeat(129)}}`, /128/],
  ];
  for (const [job, hint] of hints) {
    const { status, body } = await daemon.create(job);
    assert.equal(status, 400);
    assert.match(body.error.message, hint);
  }
  assert.match((await daemon.get('a', '?wiat=1')).body.error.message, /"wait"/);
  assert.equal((await daemon.create({ id: 'a', url, body: 'x'.repeat(2 ** 20 + 1) })).status, 413);
  assert.equal((await daemon.get('a')).status, 404);
  assert.equal((await daemon.request('PUT', '/healthz')).status, 405);
});

test('payloads arrive byte for byte, in whatever encoding the request had', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const deep = `${'['.repeat(128)}${']'.repeat(128)}`;
  for (const payload of [
    '{ "a":12345678901234567890123, "a":1.10,\r\n"b":[1e999,-0,"\\u0000\\ud800 注文"] }',
    'null',
    deep,
  ]) {
    await daemon.run(`{"url":"${url}","payload": ${payload} }`);
    assert.equal(`${arrivals.at(-1).body}`, payload);
  }
  const text = JSON.stringify({ url, payload: 'é' });
  const utf16 = (string) => Buffer.from(string, 'utf16le');
  const latin = { 'content-type': 'application/json; charset="ISO-8859-1"' };
  for (const [body, headers] of [
    [`\ufeff${text}`],
    [utf16(`\ufeff${text}`)],
    [utf16(text)],
    [utf16(`\ufeff${text}`).swap16()],
    [Buffer.from(text, 'latin1'), latin],
  ]) {
    await daemon.ended((await daemon.create(body, headers)).body.id);
    assert.equal(`${arrivals.pop().body}`, '"é"');
  }
});

test('HTTP works as clients speak it, and limits answer in JSON', async (t) => {
  const { daemon, url } = await startBoth(t);
  const job = JSON.stringify({ url, delay: '1h' });
  const post = (headers, body = job) =>
    `POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\n${headers}\r\n\r\n${body}`;
  const length = `Content-Length: ${job.length}`;
  const last = 'GET /readyz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n';
  const cases = [
    [
      post('Transfer-Encoding: chunked', `${job.length.toString(16)}\r\n${job}\r\n0\r\n\r\n`) +
        last,
      /^HTTP.1.1 201.*HTTP.1.1 200/s,
    ],
    [
      post(`${length}\r\nConnection: Upgrade\r\nUpgrade: h2c`) + last,
      /^HTTP.1.1 201.*HTTP.1.1 200/s,
    ],
    [post(length).replace('1.1', '1.0'), /^HTTP.1.. 201/],
    [post('Content-Length: 999999999', ''), /^HTTP.1.1 413.*"error"/s],
    [post(`X: ${'x'.repeat(33000)}`, ''), /^HTTP.1.1 431.*"error"/s],
    [post('X-Name : a', ''), /^HTTP.1.1 400.*"error"/s],
    [post(`${length}\r\nTransfer-Encoding: chunked`), /^HTTP.1.1 400.*"error"/s],
  ];
  for (const [request, reply] of cases) assert.match(await exchange(daemon, request), reply);
  assert.match(await exchange(daemon, post(length), true), /^HTTP.1.1 201/);

  const socket = connect(new URL(daemon.url).port, '127.0.0.1');
  socket.write(post(`${length}\r\nExpect: 100-continue`, ''));
  assert.match(`${await once(socket, 'data')}`, /^HTTP.1.1 100/);
  socket.write(job);
  const id = /"id":"(\w+)"/.exec(await once(socket, 'data'))[1];
  socket.end(`GET /v1/jobs/${id}?wait=5m HTTP/1.1\r\nHost: localhost\r\n\r\n`);
  await new Promise((resolve) => socket.on('error', resolve).on('close', resolve).resume());
  assert.equal((await daemon.cancel(id)).status, 200);
});

test('a client that stalls is cut off', async (t) => {
  const daemon = await startDaemon(t, ['--request-timeout', '100ms', '--idle-timeout', '100ms']);
  assert.match(await exchange(daemon, 'GET /healthz HTTP/1.1\r\nHo'), /^(HTTP.1.1 408|$)/);
  assert.equal(await exchange(daemon, ''), '');
});

test('every route with a body takes it in any encoding and style, and names a mistake', async (t) => {
  const { daemon, url } = await startBoth(t);
  await daemon.create({ id: 'é', url, delay: '1d' });
  await daemon.setQueue('p', { pull: true });
  const lease = { LeaseId: 'é' };
  const routes = [
    ['POST', '/v1/jobs', { URL: url, Delay: '1 day', tags: ['é'], timeout: null }, 201],
    ['PATCH', '/v1/jobs/%C3%A9', { RunAt: '2030-01-05 09:00', 'time-zone': 'UTC', body: 'é' }, 200],
    ['POST', '/v1/batch', { URL: url, delayMs: '86400000', body: 'é' }, 200],
    ['POST', '/v1/bulk/cancel', { Tag: 'é', State: 'SCHEDULED', queue: null }, 200],
    ['POST', '/v1/bulk/retry', { IDs: ['è'] }, 200],
    ['PUT', '/v1/queues/q', { Paused: 'TRUE', Timeout: 'PT1M', Retry: { maxAttempts: '2' } }, 200],
    ['POST', '/v1/queues/p/claim', { Lease: '00:30:00', Limit: null }, 200],
    ['POST', '/v1/jobs/%C3%A9/ack', lease, 409],
    ['POST', '/v1/jobs/%C3%A9/nack', { ...lease, Delay: '1.5h' }, 409],
    ['POST', '/v1/jobs/%C3%A9/extend', { ...lease, Lease: 1800.5 }, 409],
    ['PUT', '/v1/schedules/s', { Every: '2w', Missed: 'Skip', Job: { URL: url, Body: 'é' } }, 200],
    ['POST', '/v1/import', { type: 'zset', Key: 'é', Members: [['é', '1']] }, 200],
    ['POST', '/v1/zset', ['zadd', 'é', 1, 'é'], 200],
    ['POST', '/v1/zset/pipeline', [['zcard', 'é']], 200],
  ];
  for (const [method, path, body, status] of routes) {
    const text = `\r\n${JSON.stringify(body)}\r\n`;
    const send = (bytes, headers) => daemon.request(method, path, bytes, headers);
    for (const reply of [
      await send(`\ufeff${text}`, { 'Content-Type': 'application/x-www-form-urlencoded' }),
      await send(text, { 'Transfer-Encoding': 'chunked', Expect: '100-continue' }),
      await send(Buffer.from(text, 'utf16le')),
      await send(Buffer.from(`\ufeff${text}`, 'utf16le').swap16()),
      await send(Buffer.from(text, 'latin1'), {
        'Content-Type': 'text/plain; Charset="ISO-8859-1"',
      }),
    ]) {
      assert.equal(reply.status, status, `${path}: ${reply.text}`);
      assert.ok(status > 400 || !reply.text.includes('"error"'), reply.text);
    }
    assert.match(
      (await send(Buffer.from(text.replace(/"\w/, '"é'), 'latin1'))).text,
      /not valid UTF-8/,
    );
    assert.match(
      (await daemon.request(method, `${path}?simulate=1`, text)).text,
      /simulate: unknown/,
    );
    for (const reply of [
      await send(gzipSync(text), { 'Content-Encoding': 'GZIP' }),
      await send(deflateSync(text), { 'Content-Encoding': 'identity, deflate' }),
      await send(gzipSync(text)),
    ])
      assert.match(`${reply.status} ${reply.text}`, /^415 .*compressed with (gzip|deflate)/, path);
    assert.equal((await send(text, { 'Content-Encoding': 'UTF-8' })).status, status);
    const form = await send('url=http%3A%2F%2F127.0.0.1&delay=30m');
    assert.match(`${form.status} ${form.text}`, /^400 .*a form; send JSON, such as/, path);
    if (Array.isArray(body)) continue;
    assert.match((await send({ ...body, dealy: 1 })).text, /dealy: unknown name; (did you mean|use \w)/);
    const last = JSON.stringify(Object.keys(body).at(-1));
    assert.match((await send(text.replace('{', `{${last}: null,`))).text, /is repeated/);
  }
});

test("a hint is given only for a near miss or a city's name", embeddedOnly, async (t) => {
  const { daemon, url } = await startBoth(t);
  const refusal = async (job) => (await daemon.create({ url, ...job })).body.error.message;
  for (const [timezone, meant] of [
    ['Berlin', 'Europe/Berlin'],
    ['new york', 'America/New_York'],
    ['America/Los Angelos', 'America/Los_Angeles'],
    ['Asia/Tokio', 'Asia/Tokyo'],
    ...['Eastern Standard Time', 'GMT+8', 'UTC+2', 'CEST', 'PST', 'China', ''].map((name) => [name]),
  ])
    assert.equal(/did you mean "(.*)"/.exec(await refusal({ timezone }))?.[1], meant, timezone);
  assert.match(await refusal({ remarks: 1 }), /^remarks: unknown name; use id, .*run_at/);
  assert.match(await refusal({ tag: 'a' }), /did you mean "tags"/);
  for (const args of [['add', url, '--dry-run'], ['--verbose=1']]) {
    const { status, stderr } = runToEnd(args);
    assert.equal(status, 2);
    assert.doesNotMatch(stderr, /did you mean/);
  }
});
