import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertRefused, startBoth, statusFromPath, times } from './support/harness.js';

const START = Math.ceil(Date.now() / 1000) * 1000 + 86_400_000;
const at = (seconds) => new Date(START + seconds * 1000).toISOString();

test('the list follows every filter, in both orders, also after a crash', async (t) => {
  const { daemon, url } = await startBoth(t, statusFromPath);
  const jobs = times(60, (i) => ({
    id: `j${String(i).padStart(2, '0')}`,
    url,
    queue: `q${i % 3}`,
    tags: i % 2 ? ['odd', 'é &+'] : [],
    run_at: at(i >> 2),
  }));
  await daemon.batch(jobs.map((_, i) => jobs[(i * 7) % 60]));
  await daemon.run({ id: 'z', url: `${url}/410`, tags: ['odd'], queue: 'ended' });
  await daemon.run({ id: 'y', url, queue: 'ended' });
  await daemon.cancel('unknown', '?remember=1h');
  await daemon.crash();

  const those = (wanted) => jobs.filter((_, i) => wanted(i)).map(({ id }) => id);
  const offset = '2001-01-01T08:00:00+08:00';
  for (const [query, expected] of [
    ['', ['z', 'y', ...those(() => true)]],
    ['queue=q1', those((i) => i % 3 === 1)],
    ['queue=none', []],
    ['state=FAILED', ['z']],
    [`state=failed,succeeded&from=${offset}`, ['z', 'y']],
    ['tag=odd', ['z', ...those((i) => i % 2)]],
    ['tag=%C3%A9+%26%2B&queue=q0', those((i) => i % 6 === 3)],
    [`state=scheduled&from=${at(2)}&to=${START + 4000}`, those((i) => i >= 8 && i < 20)],
  ]) {
    assert.deepEqual(await daemon.ids(`${query}&limit=7`), expected, query);
    assert.deepEqual(await daemon.ids(`${query}&limit=3&order=desc`), expected.reverse(), query);
  }
  assert.equal((await daemon.get('j09')).body.position, 3);
});

test('a cursor visits each surviving job once while others come and go', async (t) => {
  const { daemon, url } = await startBoth(t);
  await daemon.batch(
    times(1000, (i) => ({ id: `${i % 2 ? 'keep' : 'go'}${i}`, url, run_at: at(0) })),
  );
  assert.equal((await daemon.read('/v1/jobs')).jobs.length, 100);
  let round = 0;
  const seen = await daemon.list('state=scheduled&limit=50', async () => {
    await daemon.post('/v1/bulk/cancel', { ids: times(50, (i) => `go${round * 100 + i * 2}`) });
    await daemon.batch(
      times(20, (i) => ({ id: `${'az'[i % 2]}${round}-${i}`, url, run_at: at(0) })),
    );
    round++;
  });
  const ids = seen.map(({ id }) => id);
  assert.equal(new Set(ids).size, ids.length);
  assert.equal(ids.filter((id) => id.startsWith('keep')).length, 500);
});

test('the timeline counts what falls due in each step', async (t) => {
  const { daemon, url } = await startBoth(t);
  await daemon.batch(times(100, (i) => ({ url, queue: `q${i % 2}`, run_at: at(i) })));
  await daemon.create({ url, delay: '90s' });
  const counts = async (query) =>
    (await daemon.read(`/v1/timeline?${query}`)).steps.map(({ count }) => count);
  assert.deepEqual(await counts(`from=${at(-30)}&to=${at(70)}&step=30s`), [0, 30, 30, 10]);
  assert.deepEqual(await counts(`from=${at(0)}&to=${at(120)}&step=1m&queue=q1`), [30, 20]);
  const hour = await daemon.read('/v1/timeline');
  assert.deepEqual(
    [hour.step, hour.steps.length, hour.steps[1].count, hour.total],
    ['1m', 60, 1, 1],
  );
});

test('bad filters and cursors get a 400 that names the field', async (t) => {
  const { daemon, url } = await startBoth(t);
  await daemon.batch(times(2, () => ({ url, delay: '1h' })));
  const { next_cursor: cursor } = await daemon.read('/v1/jobs?limit=1');
  for (const [query, field] of [
    ['jobs?state=done', 'state'],
    ['jobs?state=', 'state'],
    ['jobs?status=failed', 'status'],
    ['jobs?queue=a&queue=b', 'queue'],
    ['jobs?queue=a/b', 'queue'],
    ['jobs?tag=%ff', 'tag'],
    ['jobs?tag=%', 'tag'],
    ['jobs?from=yesterday', 'from'],
    [`jobs?from=${at(1)}&to=${at(0)}`, 'to'],
    ['jobs?to=1800000000000000', 'to'],
    ['jobs?limit=0', 'limit'],
    ['jobs?limit=1001', 'limit'],
    ['jobs?order=up', 'order'],
    ['jobs?cursor=junk', 'cursor'],
    [`jobs?cursor=${cursor.slice(0, -2)}`, 'cursor'],
    ['timeline?step=0', 'step'],
    [`timeline?step=1s&to=${at(0)}`, 'step'],
    ['timeline?to=2020-01-01T00:00:00Z', 'to'],
    ['timeline?tag=a', 'tag'],
    ['queues?name=a', 'name'],
  ])
    assertRefused(await daemon.request('GET', `/v1/${query}`), field);
});
