import assert from 'node:assert/strict';
import { test } from 'node:test';

import { startBoth, until } from './support/harness.js';
import { examplesOf } from './support/pages.js';

test('the recipes do what they say', async (t) => {
  let status = 410;
  const { daemon, url } = await startBoth(t, (response) => response.writeHead(status).end());
  const examples = examplesOf('docs/recipes.md', daemon, url);
  const [order, pay, timers, extend, accept, login, inspect, replay] = examples;
  assert.equal(examples.length, 8);
  const json = async (example) => JSON.parse(await example());
  const minutes = (job) => (Date.parse(job.run_at) - Date.parse(job.created_at)) / 60_000;

  assert.equal(minutes(await json(order)), 30);
  assert.equal((await json(pay)).state, 'cancelled');
  await timers();
  assert.equal(minutes(await json(extend)), 7);
  assert.deepEqual(await json(accept), { count: 2 });
  assert.ok((await json(login)).run_at < (await json(login)).run_at);

  await daemon.run({ id: 'lost', url });
  assert.equal((await json(inspect)).jobs[0].history[0].status, 410);
  status = 200;
  await replay();
  await until(async () => (await daemon.get('lost')).body.state === 'succeeded');
});

test('the examples of queues and backups work', async (t) => {
  const { daemon, url } = await startBoth(t);
  assert.equal(JSON.parse(await examplesOf('docs/queues.md', daemon, url)[0]()).rate, '30/m');
  assert.equal(JSON.parse(await examplesOf('docs/backup.md', daemon, url)[0]()).skipped, 1);
});

test('the examples of schedules and pull workers work', async (t) => {
  const { daemon, url } = await startBoth(t);
  const schedule = JSON.parse(await examplesOf('docs/schedules.md', daemon, url)[0]());
  assert.equal(schedule.next_runs.length, 5);
  for (const example of examplesOf('docs/pull.md', daemon, url)) await example();
  assert.equal((await daemon.get('video-7')).body.state, 'succeeded');
});
