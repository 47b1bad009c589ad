import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { test } from 'node:test';

import {
  assertRefused,
  embeddedOnly,
  hang,
  startBoth,
  startDaemon,
  startReceiver,
  times,
  unlessCluster,
  until,
} from './support/harness.js';

const once = { retry: { max_attempts: 1 } };

// A path that starts with a status is answered with it.
function respond(response, { url }) {
  if (url !== '/hang') response.writeHead(Number(url.slice(1, 4)) || 200).end('no such Tenant');
}

test('dead letters', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, respond, ['--deny-net', '127.0.0.2']);
  const erase = (id) => daemon.cancel(id, '?erase=true');
  const retry = (id, body) => daemon.post(`/v1/jobs/${id}/retry`, body);
  const bulk = async (verb, body) => {
    const reply = await daemon.post(`/v1/bulk/${verb}`, body);
    assert.equal(reply.status, 200, reply.text);
    return reply.body.count;
  };
  const ids = async (filters) => (await daemon.ids(new URLSearchParams(filters))).sort();
  const groups = (filters) => daemon.read(`/v1/dead-letters?${new URLSearchParams(filters)}`);
  const lastArrival = async (id) => {
    await daemon.ended(id);
    return arrivals.findLast((arrival) => arrival.id === id);
  };
  const withPassword = (path) => url.replace('//', '//ada:hunter@') + path;

  await t.test('an erase frees the id in any state but running', async () => {
    await daemon.run({ id: 'failed', url: `${url}/410`, payload: 1 });
    await daemon.run({ id: 'succeeded', url });
    await daemon.create({ id: 'scheduled', url, delay: '1h', tags: ['e'] });
    await daemon.cancel('cancelled', '?remember=1h');
    const waiting = daemon.get('scheduled', '?wait=5m');
    for (const id of ['failed', 'succeeded', 'scheduled', 'cancelled']) {
      const { status, body } = await erase(id);
      assert.deepEqual([status, body.state, body.erased], [200, id, true]);
      assert.equal((await daemon.get(id)).status, 404);
      assert.equal((await erase(id)).status, 404);
    }
    assert.equal((await waiting).status, 404);
    assert.deepEqual(await ids({}), []);
    assert.equal((await daemon.create({ id: 'failed', url: `${url}/hang` })).status, 201);
    const { response } = await until(() => arrivals.find((arrival) => arrival.url === '/hang'));
    assert.equal((await erase('failed')).body.error.code, 'job_running');
    assert.equal(await bulk('delete', { ids: ['failed'] }), 0);
    assert.equal(await bulk('delete', { state: 'running' }), 0);
    response.end();
    assert.equal((await daemon.ended('failed')).state, 'succeeded');
    assertRefused(await daemon.cancel('failed', '?erase=true&remember=1m'), 'remember');
    assertRefused(await daemon.cancel('failed', '?erase=perhaps'), 'erase');
    assert.equal((await daemon.cancel('failed', '?erase=false')).status, 409);
  });

  await t.test('an erase lets the next job of an ordered key start', unlessCluster, async () => {
    const job = { queue: 'ordered', key: 'k' };
    await daemon.setQueue(job.queue, { ordered: true });
    await daemon.create({ ...job, id: 'ahead', url: `${url}/500`, retry: { delays: ['1h'] } });
    await daemon.create({ ...job, id: 'behind', url });
    await until(async () => (await ids({ retrying: true })).length === 1);
    assert.equal((await daemon.get('behind')).body.waiting_for, 'ahead');
    assert.equal(await bulk('delete', { ...job, retrying: true }), 0);
    assert.equal(await bulk('delete', { ...job, retrying: true, state: 'scheduled' }), 1);
    assert.equal((await daemon.ended('behind')).state, 'succeeded');
  });

  await t.test('a dry run counts what the real one changes, and changes nothing', async () => {
    const queue = 'dry';
    await daemon.setQueue(queue, { url });
    for (const i of [0, 1, 2]) await daemon.run({ id: `df${i}`, queue, url: `${url}/410` });
    await daemon.run({ id: 'ds', queue });
    await daemon.batch(times(500, (i) => ({ id: `dl${i}`, queue, delay: '1h' })));
    await daemon.setQueue(queue, { paused: true });
    for (const [verb, filters, count] of [
      ['cancel', { ids: ['dl0', 'dl0', 'df0', 'none'] }, 1],
      ['retry', { ids: ['df0', 'none'] }, 1],
      ['retry', { ids: ['df0'] }, 0],
      ['retry', { queue, q: 'DF1' }, 1],
      ['delete', { queue }, 1],
      ['cancel', { queue, q: 'dl49' }, 11],
      ['delete', { ids: ['ds', 'dl1', 'none'] }, 2],
      ['cancel', { queue }, 489],
      ['delete', { queue, state: 'cancelled' }, 501],
    ]) {
      const before = await daemon.counts(queue);
      assert.equal(await bulk(verb, { ...filters, dry_run: true }), count, verb);
      assert.deepEqual(await daemon.counts(queue), before);
      assert.equal(await bulk(verb, filters), count, verb);
    }
    assert.deepEqual(await ids({ queue }), []);
    for (const body of [{}, { dry_run: true }, { retrying: false }]) {
      assertRefused(await daemon.post('/v1/bulk/delete', body), 'ids');
    }
    assertRefused(await daemon.post('/v1/bulk/delete', { q: '' }), 'q');
    assertRefused(await daemon.post('/v1/bulk/delete', { queue, url }), 'url');
    assertRefused(await daemon.post('/v1/bulk/delete', { queue, dry_run: 'maybe' }), 'dry_run');
  });

  await t.test('a retry corrects the URL, the headers or the payload', async () => {
    const headers = { Kept: 'k', Changed: 'old', Dropped: 'd', Masked: 'm' };
    await daemon.run({ id: 'fix', url: withPassword('/410?a=1'), headers, payload: 1 });
    const { body } = await retry(
      'fix',
      `{"url": "${url.replace('//', '//ada:***@')}/new", "payload": [1.0, 2], "if_state": "failed",
        "headers": {"changed": "new", "DROPPED": null, "Masked": "***", "Added": "a"}}`,
    );
    assert.deepEqual([body.state, body.attempts], ['scheduled', 0]);
    const arrival = await lastArrival('fix');
    const { kept, changed, dropped, masked, added, authorization } = arrival.headers;
    assert.deepEqual(
      [arrival.url, String(arrival.body), kept, changed, dropped, masked, added, authorization],
      ['/new', '[1.0, 2]', 'k', 'new', undefined, 'm', 'a', `Basic ${btoa('ada:hunter')}`],
    );

    const again = await retry('fix', { if_state: ['failed', 'expired'], url });
    assert.deepEqual([again.status, again.body.error.code], [409, 'state_mismatch']);
    await daemon.run({ id: 'get', url, method: 'GET' });
    for (const [id, wrong, field] of [
      ['get', { body: 'x' }, 'payload'],
      ['fix', { url: 'ftp://x' }, 'url'],
      ['fix', { url: 'http://127.0.0.2/' }, 'url'],
      ['fix', { url: 'http://ada:***@127.0.0.1:1/' }, 'url'],
      ['fix', { headers: { Host: 'x\n' } }, 'headers'],
      ['fix', { headers: [] }, 'headers'],
      ['fix', { if_state: 'dead' }, 'if_state'],
      ['fix', { queue: 'other' }, 'queue'],
    ]) {
      assertRefused(await retry(id, wrong), field);
      assert.equal((await daemon.get(id)).body.state, 'succeeded');
    }
    assertRefused(await retry('fix', { body: 'x'.repeat(2 ** 20 + 1) }), 'body', 413);
    await retry('fix', { body: 'x'.repeat(2 ** 20) });
    assert.equal((await lastArrival('fix')).body.length, 2 ** 20);
  });

  await t.test('a group of dead letters is replayed at another URL', async () => {
    const queue = 'shop';
    await daemon.run({ id: 'g0', queue, url: withPassword('/410/hook?order=0') });
    await daemon.run({ id: 'g1', queue, url: `${url}/410/hook?order=1` });
    await daemon.run({ id: 'g2', queue, url: `${url}/410/hook` });
    await daemon.run({ id: 'longer', queue, url: `${url}/410/hooks` });
    await daemon.run({ id: 'elsewhere', queue: 'mail', url: `${url}/410/hook` });
    const [first, last] = [await daemon.ended('g0'), await daemon.ended('g2')];
    const found = await groups({ queue });
    const group = { queue, endpoint: `${url}/410/hook`, error: 'HTTP 410' };
    assert.deepEqual([found.groups.length, found.count, found.partial], [2, 4, false]);
    assert.deepEqual(found.groups[0], {
      ...group,
      count: 3,
      first_at: first.finished_at,
      last_at: last.finished_at,
      sample_id: 'g2',
    });
    assert.deepEqual(await ids(group), ['g0', 'g1', 'g2']);
    assert.deepEqual(await ids({ ...group, error: 'HTTP 41' }), []);
    assertRefused(await daemon.post('/v1/bulk/retry', { queue, url: 'http://127.0.0.2' }), 'url');
    assert.equal(await bulk('retry', { ...group, url: `${url}/v2`, headers: { Fixed: '1' } }), 3);
    const sent = await Promise.all(['g0', 'g1', 'g2'].map(lastArrival));
    assert.deepEqual(
      sent.map(({ url, headers }) => [url, headers.fixed, 'authorization' in headers]),
      [
        ['/v2?order=0', '1', true],
        ['/v2?order=1', '1', false],
        ['/v2', '1', false],
      ],
    );

    const other = await startReceiver(t);
    assert.equal(await bulk('retry', { ids: ['g0'], url: `${other.url}/?own` }), 1);
    await daemon.ended('g0');
    assert.equal(other.arrivals[0].url, '/?own');
    assert.equal(other.arrivals[0].headers.authorization, undefined);
    assertRefused(await daemon.request('GET', '/v1/dead-letters?state=expired'), 'state');
  });

  await t.test('errors that differ only in their timing make one group', async () => {
    const queue = 'slow';
    const silent = await startReceiver(t, hang);
    for (const timeout of ['150ms', '200ms']) {
      await daemon.run({ queue, url: silent.url, timeout, ...once });
    }
    const [group, ...others] = (await groups({ queue })).groups;
    assert.deepEqual([group.count, group.endpoint, others], [2, `${silent.url}/`, []]);
    assert.match(group.error, /^timeout: \D+$/);
    assert.equal(await bulk('delete', { endpoint: silent.url, error: group.error }), 2);
  });

  await t.test("a pull queue's groups have no endpoint, and a cut error still matches", async () => {
    const queue = 'work';
    await daemon.setQueue(queue, { pull: true });
    await daemon.create({ queue });
    const [job] = await daemon.claim(queue, { wait: '60s' });
    await daemon.report('nack', job, { error: '€'.repeat(100), retry: false });
    const [{ endpoint, error }] = (await groups({ queue })).groups;
    assert.deepEqual([endpoint, error], ['', '€'.repeat(85)]);
    assert.equal(await bulk('delete', { endpoint, error }), 1);
  });

  await t.test('retrying and q find jobs, but not by a password or a payload', async () => {
    const queue = 'find';
    const retrying = { queue, url: withPassword('/500?Token=1'), retry: { delays: ['1h'] } };
    await daemon.create({ id: 'second', ...retrying });
    await daemon.create({ id: 'Fresh/ü', queue, url, delay: '1h', payload: 'hidden' });
    await daemon.run({ id: 'fine', queue, url });
    await until(async () => (await ids({ retrying: true })).length > 0);
    for (const [filters, expected] of [
      [{ retrying: true }, ['second']],
      [{ retrying: true, state: 'failed' }, []],
      [{ retrying: false }, ['Fresh/ü', 'fine']],
      [{ q: 'fresh/ü' }, ['Fresh/ü']],
      [{ q: `${url}/500?token` }, ['second']],
      [{ q: 'http 500' }, ['second']],
      [{ q: 'tenant' }, ['second']],
      [{ q: 'hunter' }, []],
      [{ q: 'hidden' }, []],
    ]) {
      assert.deepEqual(await ids({ queue, ...filters }), expected, JSON.stringify(filters));
    }
    assert.equal(await bulk('retry', { retrying: true, url }), 1);
    assert.equal((await daemon.ended('second')).attempts, 2);
  });
});

test('a search and a survey read only so much for one request', async (t) => {
  const daemon = await startDaemon(t);
  const at = (i) => new Date(Date.now() - 3_600_000 + i).toISOString();
  await daemon.run({ id: 'model', url: 'http://127.0.0.1:1/', ...once });
  const { text } = await daemon.request('GET', '/v1/export');
  const model = JSON.parse(text.split('\n').find((line) => line.includes('"model"')));
  const lines = times(10_500, (i) => ({
    ...model,
    id: `j${i}.`,
    url: `${model.url}${i % 210}`,
    finished_at: at(i),
  }));
  await daemon.post('/v1/import', lines.map((line) => JSON.stringify(line)).join('\n'));

  const page = await daemon.read('/v1/jobs?q=j10499.');
  assert.deepEqual(page.jobs, []);
  const next = await daemon.read(`/v1/jobs?q=j10499.&cursor=${page.next_cursor}`);
  assert.deepEqual([next.jobs[0].id, next.next_cursor], ['j10499.', null]);
  assert.equal((await daemon.ids('q=j1049&limit=4')).length, 11);

  const { groups, count, ungrouped, partial } = await daemon.read('/v1/dead-letters');
  assert.deepEqual([groups.length, count, partial], [200, 10_000, true]);
  assert.equal(groups.reduce((sum, group) => sum + group.count, ungrouped), count);
  const endpoint = `${model.url}7`;
  assert.equal((await daemon.post('/v1/bulk/delete', { endpoint })).body.count, 50);
});

test('an erase outlasts a crash, and compaction takes its bytes', embeddedOnly, async (t) => {
  const { daemon, url } = await startBoth(t, respond, ['--segment-size', '2MiB']);
  const isOnDisk = () =>
    readdirSync(daemon.data).some((name) => {
      try {
        return readFileSync(`${daemon.data}/${name}`).includes('a private payload');
      } catch (error) {
        return assert.equal(error.code, 'ENOENT');
      }
    });
  await daemon.create({ id: 'kept', url, delay: '1h' });
  for (const id of ['one', 'bulk']) {
    await daemon.run({ id, url: `${url}/410`, body: 'a private payload' });
  }
  await daemon.cancel('one', '?erase=true');
  await daemon.post('/v1/bulk/delete', { queue: 'default' });
  await daemon.crash();
  assert.deepEqual(await daemon.ids(), ['kept']);
  assert.ok(isOnDisk());
  await until(async () => {
    await daemon.create({ id: 'filler', url, delay: '1h', body: 'x'.repeat(500_000) });
    await daemon.cancel('filler', '?erase=true');
    return !isOnDisk();
  });
  await daemon.crash();
  assert.deepEqual(await daemon.ids(), ['kept']);
});
