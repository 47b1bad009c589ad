// An operator's day: editing, working behind a proxy or with a scoped token, and an incident.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { test } from 'node:test';

import { open } from './support/browser.js';
import { newFolder, startBoth, statusFromPath, times, until } from './support/harness.js';
import { startProxy } from './support/nginx.js';

const ONCE = { max_attempts: 1 };
const PAYLOAD = '{"n": 12345678901234567890,\r\n "price": 1.10,\n "to": "\\u00e9"\r\n}';
const withPayload = (fields) => `${JSON.stringify(fields).slice(0, -1)},"payload":${PAYLOAD}}`;

// With its secrets, as only an export shows it.
async function exported(daemon, name) {
  const lines = (await daemon.request('GET', '/v1/export')).text.trim().split('\n');
  return lines.map((line) => JSON.parse(line)).find((item) => (item.name ?? item.id) === name);
}

async function replaceIn(page, label, before, after) {
  const control = page.getByLabel(label, { exact: true });
  await control.fill((await control.inputValue()).replace(before, after));
}

test('editing a job changes only what was touched', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, statusFromPath);
  const headers = { 'X-Keep': 'secret', 'X-Drop': 'old', 'X-Renew': 'old' };
  const secured = url.replace('//', '//shop:password@');
  await daemon.create(withPayload({ id: 'pay', url: `${secured}/410`, delay: '1d', headers }));
  const { page, see, press, confirm, unfold } = await open(t, daemon, '/jobs');
  await press('Edit');
  await replaceIn(page, 'Payload', '1.10', '2.50');
  await confirm('Save');
  await see('Saved the payload');
  await press('Run now');
  await confirm('Run now');
  await until(() => arrivals[0]);
  const edited = PAYLOAD.replace('1.10', '2.50');
  assert.equal(`${arrivals[0].body}`, edited);

  await page.getByRole('link', { name: 'Failed 1' }).click();
  await press('Retry');
  await replaceIn(page, 'URL', '/410', '/200');
  await unfold('Correct the headers');
  await replaceIn(page, 'Headers', /X-Drop.*\nX-Renew.*/, 'X-Renew: new');
  await confirm('Retry');
  const { body, headers: sent, url: path } = await until(() => arrivals[1]);
  assert.deepEqual(
    [path, `${body}`, sent['x-keep'], sent['x-drop'], sent['x-renew'], sent.authorization],
    ['/200', edited, 'secret', undefined, 'new', arrivals[0].headers.authorization],
  );
});

test("a queue's settings are edited, and its secrets stay", async (t) => {
  const { daemon, url } = await startBoth(t);
  await daemon.setQueue('mail', {
    url: url.replace('//', '//shop:password@'),
    headers: { Authorization: 'Bearer secret' },
    retry: { delays: ['1m', '1h'], stop_on: [] },
    on_failure: { url, headers: { 'X-Pager': 'secret' } },
    signing_secret: `whsec_${Buffer.alloc(32, 7).toString('base64')}`,
    concurrency: 3,
    key_concurrency: 2,
  });
  const before = await exported(daemon, 'mail');
  const { page, see, press, follow, fill, confirm } = await open(t, daemon, '/queues');
  await follow('Settings of mail');
  await fill('Rate for each key', 'fast');
  await press('Save');
  await see('key_rate:');
  await daemon.setQueue('mail', { timeout: '7s', retry: { ...before.retry, stop_on: [404] } });
  await fill('Rate for each key', '5/s');
  await fill('Concurrency', '');
  await page.getByLabel('Ordered').selectOption('yes');
  await replaceIn(page, 'Headers', /$/, '\nX-New: 1');
  await fill('Attempts at most', '9');
  await fill('On failure: queue', 'alerts');
  await press('Save');
  await see('5/s for a key, 2 at once for a key, ordered');
  assert.deepEqual(await exported(daemon, 'mail'), {
    ...before,
    timeout: '7s',
    key_rate: '5/s',
    concurrency: null,
    ordered: true,
    headers: { ...before.headers, 'X-New': '1' },
    retry: { ...before.retry, stop_on: [404], max_attempts: 9 },
    on_failure: { ...before.on_failure, queue: 'alerts' },
  });

  await follow('New queue');
  await fill('Name', 'mail');
  await press('Create queue');
  await see('There is a queue named mail already');
  await fill('Name', 'spare');
  await press('Create queue');
  await follow('Settings of spare');
  await press('Delete');
  await confirm('Delete');
  await see('Deleted the queue spare');
  assert.equal(await exported(daemon, 'spare'), undefined);
});

test('a schedule shows its coming runs as it is typed, and keeps its job', async (t) => {
  const { daemon, url } = await startBoth(t);
  const job = withPayload({
    url,
    headers: { Authorization: 'secret' },
    tags: ['a, b'],
    priority: 5,
  });
  await daemon.setSchedule('report', `{"every": "400d", "job": ${job}}`);
  const before = await exported(daemon, 'report');
  const { page, see, press, follow, fill, region, unfold } = await open(t, daemon, '/schedules');
  await follow('Edit report');
  await fill('Cron', '0 25 * * *');
  await see('cron:', region('Coming runs'));
  await fill('Cron', '30 9 29 feb *');
  await fill('Time zone', 'Europe/Berlin');
  await see('in Europe/Berlin', region('Coming runs'));
  await see(/February 29, \d+ at 09:30/, region('Coming runs'));
  assert.deepEqual(await exported(daemon, 'report'), before);
  await replaceIn(page, 'Tags', /$/, '\nfinance');
  await unfold('Callbacks');
  await fill('On failure: URL', 'none');
  await press('Save');
  await see('Saved the schedule report');
  const after = await exported(daemon, 'report');
  assert.deepEqual([after.cron, after.every], ['30 9 29 feb *', null]);
  assert.deepEqual(after.job, {
    ...before.job,
    tags: ['a, b', 'finance'],
    on_failure: false,
    payload_text: PAYLOAD,
  });

  await follow('New schedule');
  await fill('Or every', '1d');
  await unfold('Bounds');
  await fill('Start at', '2040-03-04 09:00');
  await see('March 5, 2040 at 09:00', region('Coming runs'));
  await fill('Name', 'daily');
  await fill('URL', url);
  await unfold('Timeout and retries');
  await fill('Stop on', '404, 5xx');
  await press('Create schedule');
  await see('every 1d');
  assert.deepEqual((await exported(daemon, 'daily')).job.retry, { stop_on: ['5xx', 404] });
});

test('selected jobs are changed together, unless their state has changed', async (t) => {
  const { daemon, url } = await startBoth(t);
  await daemon.batch(['a', 'b', 'c', 'd'].map((id) => ({ id, url, delay: '1d' })));
  const { page, go, see, press, confirm, listed } = await open(t, daemon, '/jobs');
  for (const id of 'abc') await page.getByLabel(`Select ${id}`, { exact: true }).check();
  await daemon.post('/v1/jobs/a/retry');
  await daemon.ended('a');
  await see('Succeeded 1');
  await listed(['a', 'b', 'c', 'd']);
  await press('Cancel selected');
  await confirm('Cancel 3 jobs');
  await see('Cancelled 2 jobs. The others had changed');
  await listed(['d']);
  await go('/jobs?state=cancelled');
  await see('Delete');
  await page.getByLabel('Select this page').check();
  await press('Delete selected');
  await confirm('Delete 2 jobs');
  await see('No cancelled jobs');
  assert.deepEqual(await daemon.ids(), ['a', 'd']);
});

test('the overview says what is overdue and why, and which jobs are retrying', async (t) => {
  const { daemon, url } = await startBoth(t, statusFromPath);
  const run_at = Date.now() - 3_600_000;
  await daemon.setQueue('held', { paused: true });
  await daemon.setQueue('video', { pull: true });
  await daemon.setQueue('orders', { ordered: true });
  const order = { queue: 'orders', key: 'ada', run_at, retry: { min_delay: '1h' } };
  await daemon.batch([
    ...['held', 'video'].map((queue) => ({ queue, url, run_at })),
    { ...order, id: 'first', url: `${url}/503` },
    { ...order, id: 'second', url, run_at: run_at + 1 },
  ]);
  const { see, press, follow, fill, confirm, region, listed } = await open(t, daemon, '/');
  const attention = region('Needs attention');
  await see(/held Its first job is (1h|59m).*The queue is paused/, attention);
  await see(/video .*No worker has claimed it/, attention);
  await see(/orders .*It waits for first/, attention);
  const retrying = attention.getByRole('listitem').filter({ hasText: '1 job to be retried' });
  await see(`HTTP 503 from ${url}/503`, retrying);
  await retrying.getByRole('link').first().click();
  await listed(['first']);
  await follow(`${url}/503`);
  await see(`Only jobs for ${url}/503`);
  await press('Retry all');
  await fill('URL', url);
  await confirm('Retry 1 job');
  assert.equal((await daemon.ended('second')).state, 'succeeded');
  await follow('Overview');
  await follow('Jobs: held');
  await see('Retry all');
});

test('bidirectional overrides are spelled out, and still sent', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, (response) =>
    response.writeHead(410).end('\u2067no'),
  );
  const [id, body] = ['invoice-\u202egpj.exe', 'a\u202eb'];
  await daemon.run({ id, url, body, tags: [id] });
  const { page, see, press, follow, confirm } = await open(t, daemon, '/jobs?state=failed');
  await follow('invoice-\\u202egpj.exe');
  await see('\\u2067no');
  await press('Retry');
  await see('Correct the headers');
  const shown = (await page.title()) + (await page.locator('body').textContent());
  assert.doesNotMatch(shown, /[\u202e\u2067]/);
  await confirm('Retry');
  const again = await until(() => arrivals[1]);
  assert.deepEqual([again.id, `${again.body}`], [id, body]);
});

test('behind nginx it works, or says which setting is missing', async (t) => {
  const { daemon, url } = await startBoth(t);
  const { recipe, plain } = await startProxy(t, daemon);
  const ids = ['a/../victim', 'gid://shop/7', 'user/234'];
  await daemon.batch([...ids, 'victim'].map((id) => ({ id, url, delay: '1d' })));
  const { page, go, see, press, confirm } = await open(t, daemon, '/', plain);
  await see('Live');
  for (const id of ids) {
    await go(`/jobs/${encodeURIComponent(id)}`);
    await see(id);
    await press('Cancel');
    await confirm('Cancel job');
    await see(`Cancelled ${id}.`);
  }
  assert.deepEqual(await daemon.ids('state=scheduled'), ['victim']);

  const bare = await page.context().newPage();
  await bare.route('**/ui/*', (route) => route.abort());
  await bare.goto(`${plain}/`);
  await see('must pass on every path below it', bare);
  await bare.close();

  const host = `ops.test:${new URL(plain).port}`;
  for (const base of [plain, recipe]) {
    const named = await open(t, daemon, '/', base.replace('127.0.0.1', 'ops.test'));
    await named.see(`set --allow-host ${host}`);
    await named.page.close();
  }
  await daemon.end('SIGTERM');
  daemon.listen = new URL(daemon.url).host;
  daemon.args.push('--allow-host', host);
  await daemon.start();
  for (const base of [plain, recipe]) {
    await daemon.setQueue('default', { paused: false });
    const named = await open(t, daemon, '/queues', base.replace('127.0.0.1', 'ops.test'));
    await named.press('Pause default');
    await named.see('Paused the queue');
  }
});

test('with a scoped token it shows and mends that token’s queues', async (t) => {
  const file = `${newFolder()}/tokens`;
  writeFileSync(file, 'postman mail read,write\n');
  const flags = ['--token', 'full', '--scoped-token-file', file];
  const { daemon, url } = await startBoth(t, statusFromPath, flags, { token: 'full' });
  for (const queue of ['mail', 'payroll'])
    await daemon.run({ id: queue, queue, url: `${url}/410` });
  const { page, go, see, press, follow, fill, confirm, region } = await open(t, daemon, '/');
  await fill('Token', 'postman');
  await press('Sign in');
  await see('mail 1 failed job', region('Needs attention'));
  await see('A scoped token for mail');
  assert.doesNotMatch(await page.locator('body').textContent(), /payroll/);
  await follow('Dead letters: mail');
  await press('Retry');
  await fill('URL', url);
  await confirm('Retry 1 job');
  await see('No dead letters');
  assert.equal((await daemon.ended('mail')).state, 'succeeded');
  await go('/new-schedule');
  await fill('Cron', '@daily');
  await see('in UTC', region('Coming runs'));
  await go('/queues/mail');
  await see('A scoped token has no queue settings');
  assert.equal(await page.locator('#banner').textContent(), '');
});

test('an incident: an endpoint breaks, and its dead letters are retried or deleted', async (t) => {
  const STATUSES = { '/v1/invoice': 404, '/legacy': 410 };
  const { daemon, url, arrivals } = await startBoth(t, (response, arrival) =>
    response.writeHead(STATUSES[arrival.url.split('?')[0]] ?? 200).end(),
  );
  const invoices = times(4, (i) => `invoice/${i}`);
  await daemon.setQueue('billing', { url: `${url}/v1/invoice` });
  await daemon.batch(times(60, (i) => ({ queue: `busy-${i % 6}`, url, delay: '1d' })));
  for (const id of invoices) {
    const own = `${url}/v1/invoice?for=${id}`;
    await daemon.create(withPayload({ id, queue: 'billing', url: own, retry: ONCE }));
    await daemon.ended(id);
  }
  for (const id of ['old-1', 'old-2'])
    await daemon.run({ id, queue: 'billing', url: `${url}/legacy` });
  await daemon.setSchedule('nightly', { every: '400d', job: { url: `${url}/legacy` } });
  await daemon.ended((await daemon.post('/v1/schedules/nightly/run')).body.id);
  arrivals.length = 0;

  const { page, see, press, follow, confirm, region, row, button } = await open(t, daemon, '/');
  const attention = region('Needs attention');
  await see(`billing 6 failed jobs, 4 with HTTP 404 from ${url}/v1/invoice`, attention);
  await see('nightly Its latest run failed: HTTP 410', attention);
  await see('billing', region('Queues'));

  await follow('Dead letters: billing');
  await row('HTTP 404').locator(button('Retry')).click();
  await replaceIn(page, 'URL', '/v1/', '/v2/');
  await confirm('Retry 4 jobs');
  for (const id of invoices)
    await until(async () => (await daemon.ended(id)).state === 'succeeded');
  assert.deepEqual(
    arrivals.map(({ url: path, body }) => [path, `${body}`]).sort(),
    invoices.map((id) => [`/v2/invoice?for=${id}`, PAYLOAD]),
  );
  await row('HTTP 404').waitFor({ state: 'detached' });
  await press('Delete');
  await confirm('Delete 2 jobs');
  await see('No dead letters');
  assert.equal((await daemon.get('old-1')).status, 404);

  await follow(/^Queues/);
  await follow('Settings of billing');
  await replaceIn(page, 'URL', '/v1/', '/v2/');
  await press('Save');
  await see('Saved the queue billing');
  assert.equal((await daemon.run({ queue: 'billing' })).state, 'succeeded');

  await follow('Schedules');
  await see('failing', row('nightly'));
  await follow('Edit nightly');
  await replaceIn(page, 'URL', '/legacy', '/v2/nightly');
  await press('Save');
  await press('Run nightly now');
  await confirm('Run now');
  await see('active', row('nightly'));
  await follow('Dead letters');
  await press('Delete');
  await confirm('Delete 1 job');
  await see('No dead letters');
  await follow('Overview');
  await see('Nothing needs attention');
});
