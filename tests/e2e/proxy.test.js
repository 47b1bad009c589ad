import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { test } from 'node:test';

import { assertRefused, embeddedOnly, runToEnd, startDaemon } from './support/harness.js';
import { startProxy } from './support/nginx.js';

const JOB = { url: 'http://127.0.0.1:9/', delay: '1h' };
const PLAIN_IDS = ['user/234', 'user/retry', 'a/b?c#d%2F+ é', 'a/.b/..c', '-'];
const FRAGILE_IDS = ['gid://shop/7', '/users/1', 'a/../victim', 'a/', '../queues/spare'];

async function send(method, url, body, headers) {
  const request = http.request(url, { method, headers }).end(body && JSON.stringify(body));
  const [response] = await once(request, 'response');
  const text = Buffer.concat(await response.toArray()).toString();
  return { status: response.statusCode, headers: response.headers, body: JSON.parse(text), text };
}

test('behind nginx, under a sub-path', embeddedOnly, async (t) => {
  const daemon = await startDaemon(t, ['--allow-host', 'ops.test']);
  const { recipe, plain } = await startProxy(t, daemon);
  const stateOf = async (id) => (await daemon.get(id)).body.state;
  const create = (base, id) =>
    send('POST', `${base}/v1/jobs`, { ...JOB, id, on_conflict: 'replace' });
  await daemon.create({ ...JOB, id: 'victim' });

  await t.test('every route of a job finds an id with slashes', async () => {
    for (const [base, ids] of [
      [recipe, [...PLAIN_IDS, ...FRAGILE_IDS]],
      [plain, PLAIN_IDS],
    ]) {
      await daemon.setQueue('work', { pull: true });
      for (const id of ids) {
        const url = `${base}/v1/jobs/${encodeURIComponent(id)}`;
        await daemon.create({ id, queue: 'work', delay: '1h', on_conflict: 'replace' });
        assert.equal((await send('PATCH', url, { shift: '1h' })).body.id, id);
        assert.equal((await send('POST', `${url}/retry`)).body.id, id);
        const [{ lease_id }] = await daemon.claim('work', { wait: '60s' });
        assert.equal((await send('POST', `${url}/nack`, { lease_id, delay: '1h' })).body.id, id);
        assert.equal((await send('DELETE', url)).status, 200);
        assert.equal(await stateOf(id), 'cancelled');
      }
    }
  });

  await t.test('Location leads to the job, whatever its id', async () => {
    for (const base of [recipe, plain]) {
      for (const id of [...PLAIN_IDS, ...FRAGILE_IDS].map((start) => start + base.length)) {
        const url = new URL((await create(base, id)).headers.location, `${base}/v1/jobs`);
        assert.ok(url.href.startsWith(`${base}/v1/jobs/`), url.href);
        assert.equal((await send('DELETE', url)).body.id, id);
      }
      await daemon.setSchedule('report', { every: '400d', job: { url: JOB.url } });
      const run = `${base}/v1/schedules/report/run`;
      const { headers, body } = await send('POST', run);
      assert.equal((await send('GET', new URL(headers.location, run))).body.id, body.id);
    }
  });

  await t.test('an id that nginx alters is named in the query', async () => {
    for (const id of [...FRAGILE_IDS, 'a b+c']) {
      await create(plain, id);
      const query = new URLSearchParams({ remember: '1m', job_id: id });
      assert.equal((await send('DELETE', `${plain}/v1/jobs/-?${query}`)).body.id, id);
      assert.equal(await stateOf(id), 'cancelled');
    }
    const altered = await send('DELETE', `${plain}/v1/jobs/gid%3A%2F%2Fshop%2F7`);
    assert.equal(altered.status, 404);
    assert.match(altered.body.error.message, /proxy.*\?job_id=/);
    assert.equal(await stateOf('victim'), 'scheduled');
    for (const path of ['-?job_id=', '-?job_id=a&job_id=b', 'victim?job_id=a']) {
      assertRefused(await daemon.request('DELETE', `/v1/jobs/${path}`), 'job_id');
    }
  });

  await t.test('the command line cancels any id', async () => {
    for (const id of ['user/234', ...FRAGILE_IDS]) {
      await create(plain, id);
      assert.equal(runToEnd(['cancel', id, '--server', plain]).status, 0);
      assert.deepEqual([await stateOf(id), await stateOf('victim')], ['cancelled', 'scheduled']);
    }
  });

  await t.test('other routes keep their meaning', async () => {
    for (const [method, path, status] of [
      ['DELETE', '/v1/jobs/victim/retry', 404],
      ['POST', '/v1/jobs/victim/again', 404],
      ['POST', '/v1/jobs/retry', 405],
      ['DELETE', '/v1/jobs/', 404],
      ['DELETE', '/v1/queues/work/claim', 405],
      ['GET', '/v1/schedules/report/more', 404],
    ]) {
      assert.equal((await send(method, plain + path)).status, status, path);
    }
    assert.equal(await stateOf('victim'), 'scheduled');
  });

  await t.test("the proxy's own page gets in, and no other does", async () => {
    const own = { Origin: new URL(plain).origin, 'Sec-Fetch-Site': 'same-origin' };
    for (const base of [recipe, plain]) {
      for (const [headers, status] of [
        [own, 201],
        [{ Host: 'ops.test', Origin: 'http://ops.test' }, 201],
        [{ Host: 'ops.test', Origin: 'http://ops.test:81' }, 403],
        [{ Host: 'page.test', Origin: 'http://page.test' }, 403],
        [{ Origin: 'http://ops.test.page.test' }, 403],
        [{ Origin: 'https://page.test', 'Sec-Fetch-Site': 'cross-site' }, 403],
        [{ Origin: 'http://127.0.0.1:1', 'Sec-Fetch-Site': 'same-site' }, 403],
        [{ Origin: 'null' }, 403],
      ]) {
        const reply = await send('POST', `${base}/v1/jobs`, JOB, headers);
        assert.equal(reply.status, status, JSON.stringify(headers));
      }
    }
    const other = { Host: 'jobs.test:81', Origin: 'http://jobs.test:81' };
    for (const base of [recipe, plain]) {
      const { text } = await send('POST', `${base}/v1/jobs`, JOB, other);
      assert.match(text, /--allow-host jobs.test:81/);
    }
  });

  await t.test('the recipe passes a batch that is over the limit of nginx', async () => {
    const jobs = Array(3).fill({ ...JOB, body: 'x'.repeat(500_000) });
    assert.equal((await send('POST', `${recipe}/v1/batch`, jobs)).body.results.length, 3);
  });

  await t.test('a prefix that is no plain path is ignored', async () => {
    for (const prefix of ['//page.test', 'https://page.test', '/\\page.test', '/a b', '/']) {
      const { headers } = await daemon.create(JOB, { 'X-Forwarded-Prefix': prefix });
      assert.match(headers.location, /^\/v1\/jobs\/\w+$/);
    }
  });
});
