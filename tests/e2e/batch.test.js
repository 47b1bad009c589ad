import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertRefused, hang, startBoth, times, until } from './support/harness.js';

const lines = (jobs, ending = '\n') => jobs.map((job) => JSON.stringify(job) + ending).join('');

test('a batch answers for each item in order, and a bad one spoils no other', async (t) => {
  const { daemon, url } = await startBoth(t);
  const job = (id, more) => JSON.stringify({ id, url, delay: '1h', ...more });
  const deep = `{"url":"${url}","payload":${'['.repeat(200)}${']'.repeat(200)}}`;
  for (const [name, join] of Object.entries({
    array: (items) => ` [\n${items.join(' ,\n')}\n]\n`,
    lines: (items) => `\n${items.join('\r\n\r\n')}`,
  })) {
    const items = [
      [job(name, { payload: '"],\\' }), 201],
      [job(name, { payload: '"],\\' }), 200],
      [job(name), 409],
      [job('bad', { dealy: 1 }), 400],
      ['{"url": nothing}', 400],
      ['7', 400],
      [deep, 400],
      [job('\xff'), 400],
      [job('big', { body: 'x'.repeat(1024 * 1024 + 1) }), 413],
      [job(), 201],
    ];
    const results = await daemon.batch(Buffer.from(join(items.map(([item]) => item)), 'latin1'));
    assert.deepEqual(
      results.map(({ status }) => status),
      items.map(([, status]) => status),
    );
    assert.deepEqual([results[0].id, results[3].error.field], [name, 'dealy']);
  }
  assert.equal((await daemon.counts()).scheduled, 4);
  assert.deepEqual(await daemon.batch('[ ]'), []);
});

test('a batch may lack its line ends, or hold indented objects', async (t) => {
  const { daemon, url } = await startBoth(t);
  const jobs = times(3, (i) => ({ url, delay: '1h', payload: [{ i }, { text: '}{"\\' }] }));
  const indented = jobs.map((job) => JSON.stringify(job, null, 2));
  const statuses = async (body) => (await daemon.batch(body)).map(({ status }) => status);
  for (const body of [lines(jobs, ''), lines(jobs, '\r'), lines(jobs, ' '), indented.join('\r\n')])
    assert.deepEqual(await statuses(body), [201, 201, 201], body);
  for (const broken of ['{', '{"url":', '{"url":"a\\', '}', '{}, {}', 'a=b'])
    assert.deepEqual(await statuses(`${broken}\n${lines(jobs)}`), [400, 201, 201, 201], broken);
  assert.equal((await daemon.counts()).scheduled, 30);
  const many = await statuses(lines(times(9000, (i) => jobs[i % 3]), ''));
  assert.deepEqual(many, Array(9000).fill(201));
});

test('a batch of 10,000 survives a crash, in UTF-8 or UTF-16', async (t) => {
  const { daemon, url } = await startBoth(t);
  const jobs = (queue) =>
    times(10_000, (i) => ({ id: queue + i, url, queue, delay: '1h', body: '😀' }));
  for (const body of [jobs('a'), Buffer.from(`\ufeff${lines(jobs('b'), '\r\n')}`, 'utf16le')]) {
    const results = await daemon.batch(body);
    assert.equal(results.filter(({ status }) => status === 201).length, 10_000);
  }
  await daemon.crash();
  for (const queue of ['a', 'b']) {
    const stored = await daemon.list(`queue=${queue}&limit=1000`);
    assert.equal(stored.filter(({ body }) => body === '😀').length, 10_000);
    assert.equal(stored[0].run_at, stored.at(-1).run_at);
  }
});

test('a batch that is too long or cut off changes nothing', async (t) => {
  const { daemon, url } = await startBoth(t, hang, ['--max-batch-size', '1MiB']);
  const whole = JSON.stringify(times(3, () => ({ url })));
  for (const [body, status] of [
    [times(10_001, () => ({ url })), 413],
    [lines(times(10_001, () => ({ url }))), 413],
    [[{ url }, { url, body: 'x'.repeat(1024 * 1024) }], 413],
    [whole.slice(0, -1), 400],
    [`${whole}x`, 400],
    [' ', 400],
  ])
    assert.equal((await daemon.post('/v1/batch', body)).status, status);
  assert.deepEqual(await daemon.ids(), []);
});

test('a bulk cancel takes the jobs it names and no others', async (t) => {
  const { daemon, url } = await startBoth(t);
  await daemon.batch(
    times(6000, (i) => ({ id: i, url, delay: '1h', queue: `q${i % 2}`, tags: [`t${i % 3}`] })),
  );
  const cancel = (what) => daemon.post('/v1/bulk/cancel', what);
  for (const [what, field] of [
    [{}, 'ids'],
    [{ ids: null, tag: null }, 'ids'],
    [{ ids: 'a' }, 'ids'],
    [{ ids: [0, ''] }, 'ids'],
    [{ ids: times(10_001, (i) => i) }, 'ids'],
    [{ tags: ['t0'] }, 'tags'],
    [{ queue: 'q0', tag: '' }, 'tag'],
    [{ state: [] }, 'state'],
  ])
    assertRefused(await cancel(what), field);
  for (const [what, count] of [
    [{ ids: [] }, 0],
    [{ ids: [], queue: 'q0' }, 0],
    [{ tag: 't0', queue: 'q0' }, 1000],
    [{ ids: [0, 1, '1', 2, 'none'] }, 2],
    [{ ids: [3, 4], queue: 'q1' }, 1],
    [{ to: new Date().toISOString() }, 0],
  ])
    assert.deepEqual((await cancel(what)).body, { count }, JSON.stringify(what));
  await daemon.crash();
  assert.deepEqual(
    [(await daemon.counts('q0')).cancelled, (await daemon.counts('q1')).cancelled],
    [1001, 2],
  );
});

test('failed jobs are replayed by id and by filter, each once', async (t) => {
  let status = 410;
  const { daemon, url, arrivals } = await startBoth(t, (response) =>
    response.writeHead(status).end(),
  );
  await daemon.batch([...times(500, (i) => ({ id: i, url })), { url, delay: '1h' }]);
  const retry = async (what, ended, count) => {
    arrivals.length = 0;
    const reply = await daemon.post('/v1/bulk/retry', what);
    await until(async () => (await daemon.counts())[ended] === count);
    return [reply.body.count, arrivals.length];
  };
  await until(async () => (await daemon.counts()).failed === 500);
  assert.deepEqual(await retry({ state: ['failed'] }, 'failed', 500), [500, 500]);
  status = 200;
  assert.deepEqual(await retry({ ids: times(400, (i) => i % 100) }, 'succeeded', 100), [100, 100]);
  assert.deepEqual(await retry({ queue: 'default' }, 'succeeded', 500), [400, 400]);
});

test('delays that take more room than their text spoil no other field', async (t) => {
  const { daemon, url } = await startBoth(t);
  const delays = times(50, (i) => `${(i % 2) + 1}e8`);
  const body = 'b'.repeat(600);
  const job = JSON.stringify({ id: 'long', url, delay: '1h', retry: { delays }, body });
  const [{ status }] = await daemon.batch(job.replace(/"(\de8)"/g, '$1'));
  assert.equal(status, 201);
  const kept = (await daemon.get('long')).body;
  assert.deepEqual([kept.url, kept.body], [url, body]);
  assert.deepEqual(
    kept.retry.delays,
    delays.map((seconds) => `${Number(seconds)}s`),
  );
});
