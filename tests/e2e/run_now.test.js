// Asking for a job, or a schedule's run, at once.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { startBoth, times, until } from './support/harness.js';

test('a run that the store refuses does not cancel the run that it would replace', async (t) => {
  const { daemon, url } = await startBoth(t, undefined, ['--max-queues', '1']);
  const inQueue = (queue) => ({ every: '1d', overlap: 'replace', job: { url, queue } });
  const runNow = () => daemon.post('/v1/schedules/s/run');
  await daemon.setQueue('only', { paused: true });
  await daemon.setSchedule('s', inQueue('only'));
  const first = (await runNow()).body.id;
  await daemon.setSchedule('s', inQueue('another'));
  assert.equal((await runNow()).status, 507);
  assert.deepEqual(await daemon.ids('state=scheduled'), [first]);

  await daemon.setSchedule('s', inQueue('only'));
  const second = (await runNow()).body.id;
  assert.deepEqual(await daemon.ids('state=scheduled'), [second]);
  assert.deepEqual(await daemon.ids('state=cancelled'), [first]);
});

test('a retry still passes the back-off after the job is edited', async (t) => {
  const { daemon, url } = await startBoth(t, (response) =>
    response.writeHead(503, { 'Retry-After': '3600' }).end(),
  );
  const heldBy = async (id) => (await daemon.get(id)).body.held_by?.reason;
  await daemon.batch(times(8, () => ({ url })));
  await until(async () => (await daemon.read('/v1/stats')).backed_off.length > 0);
  await daemon.setQueue('held', { paused: true });
  const edits = {
    payload: (id) => daemon.request('PATCH', `/v1/jobs/${id}`, { payload: 1 }),
    earlier: (id) => daemon.request('PATCH', `/v1/jobs/${id}`, { shift: '-1m' }),
    bulk: (id) => daemon.post('/v1/bulk/retry', { ids: [id], headers: { A: '1' } }),
  };
  await daemon.create({ id: 'plain', url, queue: 'held' });
  for (const [id, edit] of Object.entries(edits)) {
    await daemon.create({ id, url, queue: 'held' });
    await daemon.post(`/v1/jobs/${id}/retry`);
    assert.equal((await edit(id)).status, 200);
  }
  await daemon.setQueue('held', { paused: false });
  await until(async () => (await daemon.ids('queue=held&retrying=true')).length >= 3);
  assert.equal(await heldBy('plain'), 'back_off');
  assert.deepEqual((await daemon.ids('queue=held&retrying=true')).sort(), Object.keys(edits).sort());
});
