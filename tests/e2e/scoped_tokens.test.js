// Two teams on one daemon. Whatever is the other team's has "theirs" in it.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import { clientOf, newFile } from './support/client.js';
import {
  assertRefused,
  startBoth,
  startDaemon,
  storeKind,
  times,
  until,
} from './support/harness.js';

const RIGHTS = ['read', 'write', 'work'];
const OUR_QUEUES = ['mail', 'shop-', 'shop-eu'];
const NEAR_QUEUES = ['mai', 'mailer', 'Mail', 'shop', 'shopping'];

const tokenFile = newFile(`
ours mail,shop-* ${RIGHTS}
narrow shop-eu read,write
rival theirs* ${RIGHTS}
${RIGHTS.map((it) => `only-${it} mail,shop-* ${it}`).join('\n')}
${RIGHTS.map((it) => `all-but-${it} * ${RIGHTS.filter((other) => other !== it)}`).join('\n')}
`);
const flags = ['--token', 'full', '--scoped-token-file', tokenFile];

const idsOf = (jobs) => jobs.map(({ id }) => id).sort();

function assertError(reply, status, code) {
  assert.deepEqual([reply.status, reply.body.error?.code], [status, code], reply.text);
}

function assertForbidden(reply, field) {
  assertError(reply, 403, 'out_of_scope');
  assertRefused(reply, field, 403);
}

test('scoped tokens', async (t) => {
  const respond = (response, { url }) =>
    response.writeHead(url.includes('gone') ? 410 : url.includes('down') ? 503 : 200).end();
  const { daemon, url, arrivals } = await startBoth(t, respond, flags, { token: 'full' });

  const withToken =
    (token, node = daemon) =>
    (method, path, body) =>
      node.request(method, path, body, { Authorization: `Bearer ${token}` });
  const [full, rival, narrow] = ['full', 'rival', 'narrow'].map((it) => withToken(it));

  // Only a 403 may repeat a name, and only one that the request has.
  async function ours(method, path, body) {
    const reply = await withToken('ours')(method, path, body);
    const echoes = reply.status === 403 && /theirs/.test(path + JSON.stringify(body));
    if (!echoes) assert.doesNotMatch(reply.text, /theirs/, `${method} ${path}`);
    return reply;
  }
  const read = async (path) => (await ours('GET', path)).body;
  const create = (job, by = ours) =>
    by('POST', '/v1/jobs', { url, queue: 'mail', delay: '1h', ...job });
  const fail = (id, queue) => daemon.run({ id, queue, url: `${url}/gone/${id}`, tags: ['both'] });
  const schedule = (queue, more) => ({ every: '1h', job: { url, queue, ...more } });

  const theirs = { url, tags: ['both'], key: 'k', payload: 'theirs', delay: '30m' };
  await daemon.setQueue('theirs-pull', { pull: true });
  await daemon.setQueue('shop-pull', { pull: true });
  await daemon.setQueue('mail', { headers: { 'X-Key': 'k' }, url, rate: '999/s' });
  await daemon.batch([
    { ...theirs, id: 'theirs-due-later', queue: 'theirs' },
    { id: 'theirs-leased', queue: 'theirs-pull', tags: ['both'] },
    { id: 'theirs-waiting', queue: 'theirs-pull', tags: ['both'] },
    ...NEAR_QUEUES.map((queue) => ({ ...theirs, id: `theirs-in-${queue}`, queue })),
    // More queues than either store looks at in one step.
    ...times(140, (i) => ({ ...theirs, id: `theirs-${i}`, queue: `n-theirs-${i}` })),
  ]);
  const [theirLease] = await daemon.claim('theirs-pull', { lease: '1h' });
  await fail('theirs-failed', 'theirs');
  await daemon.cancel('theirs-remembered', '?remember=1h');
  await rival('DELETE', '/v1/jobs/theirs-remembered-by-them?remember=1h');
  for (const name of [...times(40, (i) => `b-theirs-${i}`), 'theirs']) {
    await daemon.setSchedule(name, { ...schedule('theirs'), overlap: 'replace' });
  }
  const theirIds = [
    ...['due-later', 'leased', 'failed', 'remembered', 'remembered-by-them'],
    ...NEAR_QUEUES.map((queue) => `in-${queue}`),
  ].map((it) => `theirs-${it}`);

  const theirLines = async () =>
    (await full('GET', '/v1/export')).text
      .split('\n')
      .filter((line) => line.includes('theirs'))
      .sort();
  const untouched = await theirLines();

  // The reply is the same as for an id that nobody has.
  async function assertHidden(method, rest, body) {
    const unknown = await ours(method, `/v1/jobs/unknown${rest}`, body);
    assertError(unknown, 404, 'not_found');
    for (const id of theirIds) {
      assert.equal((await ours(method, `/v1/jobs/${id}${rest}`, body)).text, unknown.text, id);
    }
  }

  async function assertScheduleHidden(method, rest = '', body = undefined) {
    const unknown = await ours(method, `/v1/schedules/unknown${rest}`, body);
    assertError(unknown, 404, 'not_found');
    assert.equal((await ours(method, `/v1/schedules/theirs${rest}`, body)).text, unknown.text);
  }

  const bulk = (verb, make, wanted) => async () => {
    const count = async (body) => (await ours('POST', `/v1/bulk/${verb}`, body)).body.count;
    const id = `bulk-${verb}`;
    const state = verb === 'cancel' ? 'scheduled' : 'failed';
    for (const filter of [{ ids: [id, ...theirIds] }, { tag: 'both' }, { state }, { q: '127.' }]) {
      await make(id, 'shop-eu');
      assert.equal(await count({ ...filter, dry_run: true }), 1);
      assert.equal(await count(filter), 1);
      assert.equal((await daemon.ended(id)).state, wanted);
      await daemon.cancel(id, '?erase=true');
    }
    assertForbidden(await ours('POST', `/v1/bulk/${verb}`, { queue: 'theirs' }), 'queue');
  };

  const report = (verb, wanted) => async () => {
    await assertHidden('POST', `/${verb}`, { lease_id: theirLease.lease_id });
    await create({ id: verb, queue: 'shop-pull', delay: 0 });
    const { lease_id } = (await daemon.claim('shop-pull', { wait: '30s' }))[0];
    const reply = await withToken('only-work')('POST', `/v1/jobs/${verb}/${verb}`, { lease_id });
    assert.equal(reply.body.state, wanted);
    if (verb === 'extend') await daemon.report('ack', { id: verb, lease_id });
  };

  // For each route: the right that it takes, and what a token with all rights sees and does there.
  const [CLOSED, PUBLIC] = [['closed'], ['public']];
  const routes = {
    'POST /v1/jobs': [
      'write',
      async () => {
        for (const queue of OUR_QUEUES) assert.equal((await create({ queue })).status, 201);
        for (const queue of [...NEAR_QUEUES, 'theirs-pull', 'unmade', undefined]) {
          assertForbidden(await create({ queue, url: undefined }), 'queue');
        }
        for (const name of ['on_success', 'on_failure']) {
          assertForbidden(await create({ [name]: { url, queue: 'theirs' } }), `${name}.queue`);
          assert.equal((await create({ [name]: { url, queue: 'shop-eu' } })).status, 201);
        }
        const hash = '0123456789abcdef';
        for (const id of ['report@2031-01-05T09:00:00.000Z', `callback~${hash}~${hash}`]) {
          assertForbidden(await create({ id }), 'id');
        }
        for (const on_conflict of ['reject', 'keep', 'replace', 'later', 'earlier']) {
          for (const id of ['theirs-due-later', 'theirs-leased', 'theirs-failed']) {
            for (const delay of ['1m', '1h']) {
              assertError(await create({ id, on_conflict, delay }), 409, 'id_conflict');
            }
          }
        }
        const burst = { on_conflict: 'later', debounce_max: '2h' };
        assertError(await create({ id: 'theirs-due-later', ...burst }), 409, 'id_conflict');
        await create({ id: 'moved' });
        for (const [on_conflict, queue, delay] of [
          ['replace', 'shop-eu', '1h'],
          ['later', 'mail', '2h'],
          ['earlier', 'shop-eu', '1m'],
        ]) {
          const reply = await create({ id: 'moved', on_conflict, queue, delay });
          assert.deepEqual([reply.status, reply.body.queue], [200, queue]);
        }
      },
    ],
    'POST /v1/batch': [
      'write',
      async () => {
        const job = { url, queue: 'mail', delay: '1h' };
        const { body } = await ours('POST', '/v1/batch', [
          job,
          { ...job, queue: 'mailer' },
          { ...job, on_failure: { url, queue: 'mailer' } },
          { ...job, id: 'theirs-due-later', on_conflict: 'replace' },
          { ...job, id: 'theirs-failed', on_conflict: 'keep' },
        ]);
        assert.deepEqual(
          body.results.map(({ status }) => status),
          [201, 403, 403, 409, 409],
        );
      },
    ],
    'GET /v1/jobs': [
      'read',
      async () => {
        const own = times(5, (i) => `own-${i}`);
        for (const [i, id] of own.entries()) {
          const [queue, delay] = [OUR_QUEUES[i % 3], `${10 + 10 * i}m`];
          await create({ id, queue, delay, tags: ['both'], key: 'k' });
        }
        for (const query of ['', 'order=desc', 'tag=both', 'key=k', 'q=127.', 'retrying=false']) {
          const ids = [];
          for (let cursor = ''; cursor !== null; ) {
            const page = await read(`/v1/jobs?state=scheduled&limit=2&cursor=${cursor}&${query}`);
            assert.equal(page.jobs.length, Math.min(2, own.length - ids.length));
            ids.push(...page.jobs.map(({ id }) => id));
            cursor = page.next_cursor;
            assert.doesNotMatch(Buffer.from(cursor ?? '', 'base64url').toString(), /theirs/);
          }
          assert.deepEqual(ids, query === 'order=desc' ? [...own].reverse() : own);
        }
        assert.deepEqual(await read('/v1/jobs?q=theirs'), { jobs: [], next_cursor: null });
        assert.deepEqual(idsOf((await read('/v1/jobs?queue=mail')).jobs), ['own-0', 'own-3']);
        assertForbidden(await ours('GET', '/v1/jobs?queue=theirs'), 'queue');
      },
    ],
    'GET /v1/jobs/{id}': [
      'read',
      async () => {
        for (const query of ['', '?position=false', '?wait=1h']) await assertHidden('GET', query);
        await create({ id: 'own', payload: 7, delay: 0 });
        const { state, payload } = await read('/v1/jobs/own?wait=60s');
        assert.deepEqual([state, payload], ['succeeded', 7]);
        if (storeKind === 'cluster') return; // It has no ordered queues.
        await daemon.setQueue('shop-', { paused: true, ordered: true });
        for (const id of ['a', 'b']) await create({ id, queue: 'shop-', key: 'k', delay: 0 });
        assert.equal((await read('/v1/jobs/b')).waiting_for, 'a');
      },
    ],
    'DELETE /v1/jobs/{id}': [
      'write',
      async () => {
        for (const query of ['', '?erase=true']) await assertHidden('DELETE', query);
        assert.equal((await ours('DELETE', '/v1/jobs/theirs-due-later?remember=1h')).status, 404);
        await create({ id: 'own', payload: 7 });
        const { body } = await withToken('only-write')('DELETE', '/v1/jobs/own');
        assert.deepEqual([body.state, body.payload], ['cancelled', undefined]);
        assert.equal((await ours('DELETE', '/v1/jobs/own?erase=true')).body.erased, true);
      },
    ],
    'PATCH /v1/jobs/{id}': [
      'write',
      async () => {
        await assertHidden('PATCH', '', { payload: 1, delay: 0 });
        await create({ id: 'own' });
        assert.equal((await ours('PATCH', '/v1/jobs/own', { payload: 8 })).body.payload, 8);
        assertRefused(await ours('PATCH', '/v1/jobs/own', { queue: 'mailer' }), 'queue');
      },
    ],
    'POST /v1/jobs/{id}/retry': [
      'write',
      async () => {
        for (const body of [{}, { url }, { if_state: 'expired' }]) {
          await assertHidden('POST', '/retry', body);
        }
        await fail('own', 'mail');
        await ours('POST', '/v1/jobs/own/retry', { url });
        assert.equal((await daemon.ended('own')).state, 'succeeded');
      },
    ],
    'POST /v1/bulk/cancel': [
      'write',
      bulk('cancel', (id, queue) => create({ id, queue, tags: ['both'] }), 'cancelled'),
    ],
    'POST /v1/bulk/retry': ['write', bulk('retry', fail, 'failed')],
    'POST /v1/bulk/delete': ['write', bulk('delete', fail, undefined)],
    'GET /v1/dead-letters': [
      'read',
      async () => {
        await fail('own', 'shop-eu');
        const { count, groups } = await read('/v1/dead-letters');
        assert.deepEqual([count, groups.map((it) => it.sample_id)], [1, ['own']]);
        assertForbidden(await ours('GET', '/v1/dead-letters?queue=theirs'), 'queue');
      },
    ],
    'GET /v1/timeline': [
      'read',
      async () => {
        for (const queue of OUR_QUEUES) await create({ queue, delay: '30m' });
        assert.equal((await read('/v1/timeline')).total, 3);
        assert.equal((await read('/v1/timeline?queue=mail')).total, 1);
        assertForbidden(await ours('GET', '/v1/timeline?queue=theirs'), 'queue');
      },
    ],
    'GET /v1/queues': [
      'read',
      async () => {
        const { queues } = await read('/v1/queues');
        assert.deepEqual(
          queues.map(({ name }) => name),
          [...OUR_QUEUES, 'shop-pull'],
        );
        assert.deepEqual(queues[0], await read('/v1/queues/mail'));
      },
    ],
    'GET /v1/queues/{name}': [
      'read',
      async () => {
        await create({});
        const { counts, ...rest } = await read('/v1/queues/mail');
        assert.equal(counts.scheduled, 1);
        assert.deepEqual(rest, { name: 'mail', paused: false, pull: false, overdue_ms: 0 });
        for (const name of ['theirs', 'unmade', 'm%61iler']) {
          assertForbidden(await ours('GET', `/v1/queues/${name}`), 'name');
        }
      },
    ],
    'PUT /v1/queues/{name}': CLOSED,
    'PATCH /v1/queues/{name}': CLOSED,
    'DELETE /v1/queues/{name}': CLOSED,
    'POST /v1/queues/{name}/claim': [
      'work',
      async () => {
        assertForbidden(await ours('POST', '/v1/queues/theirs-pull/claim'), 'name');
        await create({ id: 'own', queue: 'shop-pull', delay: 0, payload: 7 });
        const worker = withToken('only-work');
        const { body } = await worker('POST', '/v1/queues/shop-pull/claim', { wait: '30s' });
        assert.equal(body.jobs[0].payload, 7);
        await daemon.report('ack', body.jobs[0]);
      },
    ],
    'POST /v1/jobs/{id}/ack': ['work', report('ack', 'succeeded')],
    'POST /v1/jobs/{id}/nack': ['work', report('nack', 'scheduled')],
    'POST /v1/jobs/{id}/extend': ['work', report('extend', 'running')],
    'PUT /v1/schedules/{name}': [
      'write',
      async () => {
        const put = (name, body) => ours('PUT', `/v1/schedules/${name}`, body);
        for (const name of ['a', 'c', 'z']) {
          assert.equal((await put(name, schedule('mail'))).status, 200);
        }
        for (const name of ['theirs', 'theirs?dry_run=true']) {
          assertError(await put(name, schedule('mail')), 409, 'id_conflict');
        }
        for (const name of ['a', 'new', 'new?dry_run=true']) {
          assertForbidden(await put(name, schedule('theirs')), 'job.queue');
          assertForbidden(await put(name, schedule(undefined)), 'job.queue');
          const calling = schedule('mail', { on_failure: { url, queue: 'theirs' } });
          assertForbidden(await put(name, calling), 'job.on_failure.queue');
        }
      },
    ],
    'GET /v1/schedules': [
      'read',
      async () => {
        const first = await read('/v1/schedules?limit=2');
        const second = await read(`/v1/schedules?limit=2&cursor=${first.next_cursor}`);
        const names = [first, second].map((page) => page.schedules.map(({ name }) => name));
        assert.deepEqual([names, second.next_cursor], [[['a', 'c'], ['z']], null]);
      },
    ],
    'GET /v1/schedules/{name}': [
      'read',
      async () => {
        await assertScheduleHidden('GET');
        await daemon.setSchedule('moved', schedule('other', { url: `${url}/gone` }));
        await daemon.ended((await daemon.post('/v1/schedules/moved/run')).body.id);
        const { body } = await daemon.setSchedule('moved', schedule('mail'));
        assert.equal(body.last_state, 'failed');
        const { last_state, last_failure } = await read('/v1/schedules/moved');
        assert.deepEqual([last_state, last_failure], [null, null]);
        assert.equal((await read('/v1/schedules/a')).job.queue, 'mail');
      },
    ],
    'PATCH /v1/schedules/{name}': [
      'write',
      async () => {
        for (const body of [{ paused: true }, schedule('mail')]) {
          await assertScheduleHidden('PATCH', '', body);
          await assertScheduleHidden('PATCH', '?dry_run=true', body);
        }
        const move = (queue) => ours('PATCH', '/v1/schedules/a', { job: { url, queue } });
        assertForbidden(await move('theirs'), 'job.queue');
        assert.equal((await move('shop-eu')).body.job.queue, 'shop-eu');
      },
    ],
    'POST /v1/schedules/{name}/run': [
      'write',
      async () => {
        await assertScheduleHidden('POST', '/run');
        const { body } = await ours('POST', '/v1/schedules/a/run');
        assert.equal((await daemon.ended(body.id)).state, 'succeeded');
        assert.equal((await read('/v1/schedules/a')).last_state, 'succeeded');
      },
    ],
    'DELETE /v1/schedules/{name}': [
      'write',
      async () => {
        await assertScheduleHidden('DELETE');
        assert.equal((await ours('DELETE', '/v1/schedules/a')).body.deleted, true);
        assert.equal((await full('GET', '/v1/schedules/a')).status, 404);
      },
    ],
    'GET /v1/stats': [
      'read',
      async () => {
        const stats = await read('/v1/stats?window=1h');
        assert.deepEqual(Object.keys(stats), ['version', 'now', 'store', 'scope']);
        assert.deepEqual(stats.scope, { queues: ['mail', 'shop-*'], rights: RIGHTS });
      },
    ],
    'POST /v1/zset': CLOSED,
    'POST /v1/zset/pipeline': CLOSED,
    'GET /v1/export': CLOSED,
    'POST /v1/import': CLOSED,
    'GET /metrics': CLOSED,
    'GET /openapi.json': PUBLIC,
    'GET /': PUBLIC,
    'GET /ui/{file}': PUBLIC,
    'GET /healthz': PUBLIC,
    'GET /readyz': PUBLIC,
  };

  await t.test('every route of the OpenAPI document has a case here', () => {
    const { paths } = JSON.parse(readFileSync('http/api/openapi.json', 'utf8'));
    const described = Object.entries(paths).flatMap(([path, item]) =>
      Object.keys(item)
        .filter((key) => key !== 'parameters')
        .map((method) => `${method.toUpperCase()} ${path}`),
    );
    assert.deepEqual(Object.keys(routes).sort(), described.sort());
  });

  for (const [route, [right, check]] of Object.entries(routes)) {
    await t.test(`${route}: ${right}`, async () => {
      const [method, path] = route.replace('{file}', 'app.js').replace(/{\w+}/, 'mail').split(' ');
      for (const token of RIGHTS.flatMap((it) => [`only-${it}`, `all-but-${it}`])) {
        const allowed = token.startsWith('only') === token.endsWith(right);
        const body = method === 'GET' || method === 'DELETE' ? undefined : '{';
        const { status } = await withToken(token)(method, path, body);
        const refused = right === 'closed' || (right !== 'public' && !allowed);
        assert.ok(refused ? status === 403 : ![401, 403].includes(status), `${token}: ${status}`);
      }
      if (!check) return;
      await check();
      await ours('POST', '/v1/bulk/delete', { state: 'scheduled,succeeded,failed,cancelled' });
      assert.deepEqual(await theirLines(), untouched);
    });
  }

  await t.test('a remembered cancel holds in the queues of its token, and no others', async (t) => {
    const remember = (id, by = ours, time = '1h') =>
      by('DELETE', `/v1/jobs/${id}?remember=${time}`);
    const outcome = async (...args) => {
      const { status, body } = await create(...args);
      return [status, body.state];
    };
    const [cancelled, made] = [
      [200, 'cancelled'],
      [201, 'scheduled'],
    ];
    for (const id of ['r1', 'r2', 'r3', 'r4']) assert.equal((await remember(id)).status, 200);
    assert.equal((await remember('r1', ours, '2h')).status, 200);
    assert.equal((await read('/v1/jobs/r1')).state, 'cancelled');
    assert.equal((await rival('GET', '/v1/jobs/r1')).status, 404);
    assertError(await remember('r1', rival), 409, 'id_conflict');
    for (const id of ['r1', 'theirs-remembered']) {
      const reply = await create({ id, queue: 'shop-eu', on_conflict: 'replace' }, narrow);
      assertError(reply, 409, 'id_conflict');
    }
    assertForbidden(await remember('theirs@2031-01-05T09:00:00.000Z'), 'id');
    assert.equal((await remember('r4', full, '1m')).status, 200);

    await daemon.crash();
    const copy = await startDaemon(t, flags, { token: 'full' });
    const { text } = await full('GET', '/v1/export');
    const remembered = text.split('\n').filter((line) => line.includes('remembered_until'));
    assert.equal((await copy.post('/v1/import', remembered.join('\n'))).status, 200);
    for (const node of [daemon, copy]) {
      const [us, them, admin] = ['ours', 'rival', 'full'].map((it) => withToken(it, node));
      for (const by of [us, admin]) assert.deepEqual(await outcome({ id: 'r1' }, by), cancelled);
      assert.deepEqual(await outcome({ id: 'r1', queue: 'other' }, admin), made);
      assert.deepEqual(await outcome({ id: 'r2', queue: 'theirs' }, them), made);
      assert.deepEqual(await outcome({ id: 'r3', on_conflict: 'replace' }, us), [200, 'scheduled']);
      assert.deepEqual(await outcome({ id: 'r4', queue: 'theirs' }, them), cancelled);
    }
  });

  await t.test('a callback is seen by the team whose queue it goes to', async () => {
    await daemon.setQueue('shop-audited', { on_failure: { url, queue: 'audit' } });
    const job = { queue: 'shop-audited', delay: 0, on_success: { url, queue: 'shop-told' } };
    for (const path of ['/', '/gone']) await create({ ...job, url: url + path });
    for (const queue of ['audit', 'shop-told']) {
      await until(async () => (await daemon.counts(queue))?.succeeded === 1);
    }
    const { jobs } = await read('/v1/jobs?q=callback~');
    assert.deepEqual(
      jobs.map(({ queue }) => queue),
      ['shop-told'],
    );
  });

  await t.test('of two teams that race for an id, one gets it and keeps it', async () => {
    const teams = [
      [ours, 'mail'],
      [rival, 'theirs'],
    ];
    for (let round = 0; round < 20; round++) {
      const id = `race-${round}`;
      const replies = await Promise.all(
        times(8, (i) => {
          const [by, queue] = teams[(i + round) % 2];
          return create({ id, queue, on_conflict: 'replace' }, by);
        }),
      );
      const won = replies.filter(({ status }) => status !== 409).map(({ body }) => body.queue);
      assert.deepEqual(won, Array(4).fill((await daemon.get(id)).body.queue));
    }
  });

  await t.test("a schedule does not replace another queue's job that has a run's id", async () => {
    const first = Math.ceil(Date.now() / 1000) * 1000;
    const ids = times(120, (i) => `clash@${new Date(first + 1000 * i).toISOString()}`);
    await daemon.batch(ids.map((id) => ({ ...theirs, id, queue: 'theirs-clash' })));
    const every = { cron: '* * * * * *', overlap: 'replace', job: { url, queue: 'mail' } };
    const nextOf = async () => {
      const { text } = await full('GET', '/v1/export');
      return Date.parse(/"name":"clash".*"next_run_at":"([^"]+)"/.exec(text)[1]);
    };
    await ours('PUT', '/v1/schedules/clash', every);
    const began = await nextOf();
    await until(async () => (await sleep(500), await nextOf()) >= began + 2000);
    await ours('DELETE', '/v1/schedules/clash');
    assert.equal((await daemon.counts('theirs-clash')).scheduled, ids.length);
  });

  await t.test("a held job does not show the failure of another team's", async () => {
    await daemon.batch(times(12, (i) => ({ queue: 'theirs', url: `${url}/down?${i}` })));
    await until(async () => (await daemon.read('/v1/stats')).backed_off.length > 0);
    const held = await until(async () => {
      const { id } = (await create({ url: `${url}/down`, delay: 0 })).body;
      const { held_by } = await read(`/v1/jobs/${id}`);
      return held_by?.reason === 'back_off' && held_by;
    });
    assert.deepEqual(held, { reason: 'back_off' });
  });

  await t.test('the command line works as far as the rights go', async () => {
    const client = clientOf(daemon, { env: { LATERD_TOKEN: 'narrow' } });
    await client(0, 'add', url, '--queue', 'shop-eu', '--in', '1h', '--id', 'typed');
    assert.match(await client(0, 'list'), /typed/);
    assert.match(await client(0, 'queues'), /^NAME.*\nshop-eu +active +1 [^\n]*\n$/);
    assert.match(await client(0, 'cancel', 'typed'), /cancelled/);
    assert.match(await client(1, 'add', url), /not for the queue default, only for shop-eu/);
    assert.match(await client(1, 'queues', 'pause', 'shop-eu'), /a scoped token is only for/);
    assert.equal((await daemon.get('typed')).body.state, 'cancelled');
  });

  await t.test('a callback or a replaced run does not reach another queue', async () => {
    await daemon.setQueue('shop-eu', { pull: true });
    const job = { queue: 'shop-eu', on_failure: url };
    assertForbidden(await create(job, narrow), 'on_failure.queue');
    assert.equal((await create(job)).status, 201);

    await daemon.setSchedule('moved', schedule('theirs-pull'));
    const run = (await daemon.post('/v1/schedules/moved/run')).body;
    await daemon.setSchedule('moved', schedule('shop-eu', {}));
    await narrow('PATCH', '/v1/schedules/moved', { overlap: 'replace' });
    assert.equal((await narrow('POST', '/v1/schedules/moved/run')).status, 201);
    assert.equal((await daemon.get(run.id)).body.state, 'scheduled');
  });

  assert.deepEqual(
    arrivals.map(({ id }) => id).filter((id) => /theirs|clash/.test(id)),
    ['theirs-failed'],
  );
});
