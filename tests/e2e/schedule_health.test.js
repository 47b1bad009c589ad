import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertRefused, startBoth, until } from './support/harness.js';

test('what the dashboard asks about schedules', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, (response, arrival) => {
    if (arrival.url !== '/held') response.writeHead(Number(arrival.url.slice(1))).end();
  });
  const path = (name) => `/v1/schedules/${name}`;
  const run = async (name) => (await daemon.post(`${path(name)}/run`)).body.id;
  const failure = async (name) => (await daemon.read(path(name))).last_failure;
  const change = (name, changes, query = '') =>
    daemon.request('PATCH', path(name) + query, changes);

  await t.test('a dry run shows the coming runs, and stores nothing', async () => {
    const wanted = { cron: '30 9 * * *', timezone: 'Asia/Tokyo', jitter: '5m', job: { url } };
    const after = 'after=2040-01-01T00:00:00Z';
    const { body: preview } = await daemon.setSchedule('report', wanted, `?dry_run=true&${after}`);
    assert.match(preview.next_runs[0], /^2040-01-01T00:3/);
    assert.equal((await daemon.request('GET', path('report'))).status, 404);
    assert.equal((await change('report', { paused: true }, '?dry_run=true')).status, 404);
    const { body: stored } = await daemon.setSchedule('report', wanted, `?${after}`);
    assert.deepEqual(preview, { ...stored, created_at: preview.created_at });

    const { body: changed } = await change('report', { cron: '0 0 29 2 *' }, '?dry_run=true');
    assert.match(changed.next_runs[0], /-02-28T15:0/);
    assertRefused(await change('report', { cron: '61 * * * *' }, '?dry_run=true'), 'cron');
    assertRefused(await change('report', {}, '?dry_run=maybe'), 'dry_run');
    assert.deepEqual(await daemon.read(`${path('report')}?${after}`), stored);
    await daemon.request('DELETE', path('report'));
  });

  await t.test('it fails from a failed attempt until a run succeeds', async () => {
    const retrying = { url: `${url}/503`, retry: { min_delay: '1h' } };
    await daemon.setSchedule('sync', { every: '400d', job: retrying });
    assert.equal(await failure('sync'), null);
    const job_id = await run('sync');
    assert.deepEqual(await until(() => failure('sync')), { job_id, error: 'HTTP 503' });

    await change('sync', { job: { url: `${url}/held`, timeout: '1h' } });
    const next = await run('sync');
    const { response } = await until(() => arrivals.find(({ id }) => id === next));
    assert.deepEqual(await failure('sync'), { job_id, error: 'HTTP 503' });
    response.end();
    await daemon.ended(next);
    assert.equal(await failure('sync'), null);
  });

  await t.test('a run that has not ended does not hide that the one before failed', async () => {
    await daemon.setSchedule('often', {
      every: '100ms',
      job: { url: `${url}/held`, timeout: '1h' },
    });
    const runs = () => arrivals.filter(({ id }) => id.startsWith('often@'));
    (await until(() => runs()[0])).response.writeHead(410).end();
    const { id } = await until(() => runs()[1]);
    await until(async () => (await daemon.read(path('often'))).last_job_id === id);
    assert.deepEqual(await failure('often'), { job_id: runs()[0].id, error: 'HTTP 410' });
  });

  await t.test('the list gives the failing ones, without those that are paused', async () => {
    for (const name of ['a', 'b', 'z']) {
      await daemon.setSchedule(name, { every: '400d', job: { url: `${url}/410` } });
      await daemon.ended(await run(name));
    }
    await change('b', { paused: true });
    const names = [];
    for (let cursor = ''; cursor !== null;) {
      const page = await daemon.read(`/v1/schedules?failing=true&limit=2&cursor=${cursor}`);
      names.push(...page.schedules.map(({ name }) => name));
      cursor = page.next_cursor;
    }
    assert.deepEqual(names, ['a', 'often', 'z']);
  });
});
