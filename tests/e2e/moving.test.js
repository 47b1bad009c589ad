import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import {
  assertRefused,
  hang,
  newCertificate,
  startBoth,
  startDaemon,
  startReceiver,
  statusFromPath,
  times,
  until,
} from './support/harness.js';

const patch = (daemon, id, change) => daemon.request('PATCH', `/v1/jobs/${id}`, change);

test('a job moved earlier and then later is delivered once, at the last time, with the last body', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const made = (await daemon.create({ id: 'a', url, delay: '2h', payload: 1 })).body;
  const shifted = (await patch(daemon, 'a', { shift: '-30m', payload: 2 })).body;
  assert.equal(Date.parse(made.run_at) - Date.parse(shifted.run_at), 1_800_000);
  await daemon.crash();
  assert.equal((await patch(daemon, 'a', { shift: '+1800' })).body.run_at, made.run_at);
  await patch(daemon, 'a', '{"payload": 12345678901234567890}');
  const last = (await patch(daemon, 'a', { delay: '300ms' })).body;
  assert.equal((await daemon.ended('a')).webhook_id, made.webhook_id);
  assert.deepEqual(
    arrivals.map(({ body }) => `${body}`),
    ['12345678901234567890'],
  );
  assert.ok(arrivals[0].at >= Date.parse(last.run_at));
});

test('a move that cannot be made is refused, and changes nothing', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, hang);
  const before = (await daemon.create({ id: 'a', url, delay: '3600d', method: 'GET' })).body;
  for (const [change, field] of [
    [{}, 'delay'],
    [{ dealy: 1 }, 'dealy'],
    [{ delay: 1, shift: 1 }, 'delay'],
    [{ shift: '--1' }, 'shift'],
    [{ shift: '100d' }, 'shift'],
    [{ delay: 1, body: 'x' }, 'payload'],
    [{ url }, 'url'],
  ])
    assertRefused(await patch(daemon, 'a', change), field);
  assert.deepEqual((await daemon.get('a')).body, { ...before, position: 0 });
  assert.equal((await patch(daemon, 'none', { delay: 1 })).status, 404);

  await daemon.create({ id: 'running', url });
  await until(() => arrivals.length === 1);
  await daemon.cancel('a');
  for (const [reply, code] of [
    [await patch(daemon, 'running', { delay: 1 }), 'job_running'],
    [await daemon.post('/v1/jobs/running/retry'), 'job_running'],
    [await patch(daemon, 'a', { delay: 1 }), 'already_finished'],
  ])
    assert.deepEqual([reply.status, reply.body.error.code], [409, code]);
});

test('a retry runs a scheduled job now, and an ended one afresh', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, statusFromPath);
  await daemon.create({ id: 'a', url: `${url}/410`, delay: '1d', expires_after: '1m' });
  assert.equal((await daemon.post('/v1/jobs/a/retry')).status, 200);
  assert.equal((await daemon.ended('a')).state, 'failed');
  const again = (await daemon.post('/v1/jobs/a/retry', {})).body;
  assert.deepEqual([again.state, again.attempts, again.history], ['scheduled', 0, []]);
  assert.equal((await daemon.ended('a')).attempts, 1);
  assert.equal(new Set(arrivals.map(({ headers }) => headers['webhook-id'])).size, 2);
  assertRefused(await daemon.post('/v1/jobs/a/retry', { delay: 5 }), 'delay');
});

test('a replaced job that is still connecting sends nothing', async (t) => {
  const tls = newCertificate();
  const { url, arrivals } = await startReceiver(t, undefined, tls);
  const held = [];
  const gate = net.createServer({ pauseOnConnect: true }, (socket) => held.push(socket));
  await once(gate.listen(0, '127.0.0.1'), 'listening');
  t.after(() => gate.close());
  const daemon = await startDaemon(t, ['--ca-file', tls.file]);
  const job = { id: 'a', url: `https://127.0.0.1:${gate.address().port}` };
  await daemon.create(job);
  await until(() => held.length === 1);
  await daemon.create({ ...job, delay: '1h', on_conflict: 'later' });
  assert.equal((await daemon.cancel('a')).body.attempts, 0);

  const onward = net.connect(new URL(url).port, '127.0.0.1');
  t.after(() => [held[0], onward].forEach((socket) => socket.destroy()));
  held[0].on('error', hang).pipe(onward.on('error', hang)).pipe(held[0]);
  await until(() => onward.bytesRead > 0);
  await sleep(200);
  assert.equal(arrivals.length, 0);
});

test('a request that breaks its kept-alive connection is sent again once, or after a cancel never', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, (response, { id }) => {
    if (id === 'breaks') response.destroy();
  });
  await daemon.batch(times(8, (i) => ({ id: i, url })));
  await until(() => arrivals.length === 8);
  arrivals.splice(0).forEach(({ response }) => response.end());
  await until(async () => (await daemon.counts()).succeeded === 8);

  const broken = await daemon.run({ id: 'breaks', url, retry: { max_attempts: 1 } });
  assert.match(broken.history[0].error, /closed without a response/);
  assert.equal(arrivals.splice(0).length, 2);

  await daemon.create({ id: 'held', url });
  await until(() => arrivals.length === 1);
  assert.equal((await daemon.cancel('held')).status, 202);
  arrivals[0].response.destroy();
  assert.equal((await daemon.ended('held')).state, 'cancelled');
  assert.equal(arrivals.length, 1);
});
