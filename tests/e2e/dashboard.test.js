/* global document, getComputedStyle, getSelection */
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { open } from './support/browser.js';
import { hang, startBoth, startDaemon, statusFromPath, times, until } from './support/harness.js';

const HOSTILE = '<img src=x onerror=alert(1)>"\'&#?/%+';

test('an empty daemon says what to do next, and a stopped one is shown as such', async (t) => {
  const daemon = await startDaemon(t);
  const { go, see, fill, press } = await open(t, daemon, '/');
  await see(`curl ${daemon.url}/v1/jobs`);
  for (const [path, text] of [
    ['/jobs', 'No scheduled jobs'],
    ['/jobs?state=failed&tag=x', 'No failed jobs match'],
    ['/jobs?from=2027-13-01T00:00:00Z', 'from:'],
    ['/jobs?state=retrying', 'No retrying jobs'],
    ['/dead-letters', 'No dead letters'],
    ['/queues', 'No queues yet'],
    ['/schedules', 'No schedules yet'],
    ['/queues/nobody', 'Nothing has this name'],
    ['/jobs/nobody', 'No job has this id'],
    ['/jobs/%', 'There is no such page'],
    ['/new', 'Sent exactly as you write it'],
  ]) {
    await go(path);
    await see(text);
  }
  await daemon.end('SIGTERM');
  await fill('Delay', '1h');
  await press('Create job');
  await see('may or may not have been made');
  await go('/');
  await see('What you see may be out of date');
  await see('Unreachable');
});

test('the overview charts the past and the future, and lists troubled receivers', async (t) => {
  const { daemon, url } = await startBoth(t, statusFromPath);
  await daemon.run({ url });
  await daemon.batch(['30m', '5h', '20d'].map((delay) => ({ id: delay, url, delay })));
  await daemon.batch(times(8, () => ({ url: `${url}/503`, retry: { max_attempts: 1 } })));
  const { page, see, region, listed } = await open(t, daemon, '/');
  const choose = (card, name) => region(card).getByRole('button', { name }).click();
  await see(new URL(url).host, region('Needs attention'));
  await see('backed off', region('Needs attention'));
  await see('HTTP 503');
  await see('1 job in the next hour');
  await choose('Falling due', 'Day');
  await see('2 jobs in the next day');
  await choose('Falling due', 'Month');
  await see('3 jobs in the next month');
  for (const name of [/^Deliveries.*: 1$/, /^Failed attempts.*: [1-8]$/, /^Worst lateness/]) {
    await page.getByRole('img', { name }).waitFor();
  }
  for (const period of ['hour', 'day']) {
    await choose('Activity', period);
    await page.getByRole('img', { name: `Deliveries in the last ${period}: 1` }).waitFor();
  }
  await region('Falling due').locator('svg a').first().click();
  await listed(['30m', '5h']);
});

test('jobs are found by state, queue, tag, key and text, a page at a time', async (t) => {
  const { daemon, url } = await startBoth(t);
  const ids = times(30, (i) => `job-${10 + i}`);
  await daemon.batch(
    ids.map((id, i) => ({ id, url, delay: '1d', queue: `q${i % 2}`, tags: [`t${i % 15}`] })),
  );
  await daemon.run({ id: 'done', url, key: 'ada' });
  const { page, go, see, press, follow, fill, listed } = await open(t, daemon, '/jobs');
  await listed(ids.slice(0, 25));
  await follow('Next page');
  await listed(ids.slice(25));
  await follow('Succeeded 1');
  await listed(['done']);
  await page.goBack();
  await listed(ids.slice(25));
  await fill('Tag', 't3');
  await press('Find');
  await listed(['job-13', 'job-28']);
  await fill('Queue', 'q0');
  await press('Find');
  await listed(['job-28']);
  await go('/jobs');
  await listed(ids.slice(0, 25));
  await fill('Search', 'done');
  await press('Find');
  await listed(['done']);
  await see('A job has this id');
  await fill('Search', '');
  await follow('key ada');
  await until(() => page.url().includes('key=ada'));
  await listed(['done']);
  await follow('done');
  await see('HTTP 200');
});

test('a job is moved, run, retried, cancelled and deleted, each after a question', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const job = (await daemon.create({ id: 'pay', url, delay: '1d' })).body;
  await daemon.create({ id: 'drop', url, delay: '1d' });
  const { page, go, see, press, fill, confirm, dialog } = await open(t, daemon, '/jobs/pay');
  const runAt = async () => Date.parse((await daemon.get('pay')).body.run_at);
  await see(/Due in (1d|23h)/);

  await press('Move');
  await page.getByLabel('When').selectOption('Earlier or later');
  await fill('Shift', 'soon');
  await confirm('Move');
  await see('shift:', dialog);
  await fill('Shift', '-1h');
  await confirm('Move');
  await see('Moved pay');
  assert.equal(await runAt(), Date.parse(job.run_at) - 3_600_000);

  const year = new Date().getFullYear() + 2;
  await press('Move');
  await page.getByLabel('When').selectOption('At a time');
  await fill('Time', '2020-01-05T09:00');
  await confirm('Move');
  await see('That time has passed');
  await fill('Time', `${year}-01-05T09:00`);
  await confirm('Move');
  await see(`Moved pay to Jan 5, ${year}`);
  assert.equal(await runAt(), Date.UTC(year, 0, 5));

  await press('Run now');
  await see('pay', dialog);
  assert.equal(arrivals.length, 0);
  await confirm('Run now');
  await see('succeeded');
  await press('Retry');
  await see('It has already succeeded', dialog);
  await confirm('Retry');
  await until(() => arrivals.length === 2);

  await go('/jobs/drop');
  await press('Cancel');
  await see('drop', dialog);
  await confirm('Go back');
  assert.equal((await daemon.get('drop')).body.state, 'scheduled');
  await press('Cancel');
  await confirm('Cancel job');
  await see('Cancelled drop. Nothing was sent.');
  assert.equal((await daemon.get('drop')).body.state, 'cancelled');
  await press('Delete');
  await confirm('Delete');
  await see('No job has this id');
});

test('an answer that comes too late sends nothing twice, and claims nothing false', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, hang);
  await daemon.create({ id: 'pay', url, delay: '1d', timeout: '1h' });
  const { see, press, confirm, go, dialog } = await open(t, daemon, '/jobs/pay');
  await press('Run now');
  await dialog.waitFor();
  await daemon.post('/v1/jobs/pay/retry');
  (await until(() => arrivals[0])).response.end();
  const { webhook_id } = await daemon.ended('pay');
  await confirm('Run now');
  await see('succeeded', dialog.getByRole('alert'));
  assert.equal((await daemon.get('pay')).body.webhook_id, webhook_id);

  await daemon.create({ id: 'slow', url, timeout: '1h' });
  await until(() => arrivals[1]);
  await go('/jobs/slow');
  await see('Started');
  await press('Cancel');
  await confirm('Cancel job');
  await see('slow has an attempt in flight');
  await see('cancel requested');
});

test('retrying all failed jobs keeps to the filter, and to those that were counted', async (t) => {
  let status = 410;
  const { daemon, url } = await startBoth(t, (response) => response.writeHead(status).end());
  for (const id of ['a1', 'a2', 'b1']) await daemon.run({ id, queue: id[0], url });
  const { see, press, confirm } = await open(t, daemon, '/jobs?state=failed&queue=a');
  await press('Retry all');
  await see('2 failed jobs in the queue “a”');
  await daemon.run({ id: 'a3', queue: 'a', url });
  status = 200;
  await confirm('Retry 2 jobs');
  await see('Retrying 2 jobs');
  assert.equal((await daemon.ended('a2')).state, 'succeeded');
  assert.deepEqual(await daemon.ids('state=failed'), ['b1', 'a3']);
});

test('a new job is sent and shown exactly as written, and hostile text stays text', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, (response) =>
    response.writeHead(410).end(HOSTILE),
  );
  const payload = `{"payload": [12345678901234567890, 1.10],\n  "x": ${JSON.stringify(`},${HOSTILE}\\`)}}`;
  const { page, see, press, follow, fill, region, listed } = await open(t, daemon, '/new');
  await fill('URL', url);
  await fill('Id', HOSTILE);
  await fill('Tags', `${HOSTILE}, b`);
  await fill('Delay', '30M');
  await fill('Payload', '1, "queue": "other"');
  await page.getByText('More options').click();
  await fill('Headers', 'X-Shop: a: b');
  await press('Create job');
  await see('The payload is not JSON');
  await fill('Payload', payload);
  await press('Create job');
  await see(/^delay: /);
  await fill('Delay', '0');
  await press('Create job');
  await see('HTTP 410');
  assert.deepEqual(
    [arrivals[0].id, `${arrivals[0].body}`, arrivals[0].headers['x-shop']],
    [HOSTILE, payload, 'a: b'],
  );
  assert.equal(await page.locator('h1').textContent(), HOSTILE);
  assert.equal(await region('Payload').locator('pre').textContent(), payload);
  assert.equal(await region('Attempts').locator('pre').textContent(), HOSTILE);
  assert.equal(await page.locator('main img').count(), 0);
  await follow(HOSTILE);
  await listed([HOSTILE]);
  assert.equal(await page.locator('main img').count(), 0);
});

test('queues and schedules are paused and resumed', async (t) => {
  const { daemon, url } = await startBoth(t);
  await daemon.setQueue('mail', { rate: '30/m' });
  const { body } = await daemon.setSchedule('report', { every: '400d', job: { url } });
  const { page, go, see, press, button } = await open(t, daemon, '/');
  for (const [kind, name, text] of [
    ['queues', 'mail', '30/m'],
    ['schedules', 'report', 'every 400d'],
  ]) {
    await go(`/${kind}`);
    await see(text);
    await press(`Pause ${name}`);
    await button(`Resume ${name}`).waitFor();
    assert.equal((await daemon.read(`/v1/${kind}/${name}`)).paused, true);
    await press(`Resume ${name}`);
    await button(`Pause ${name}`).waitFor();
    assert.equal((await daemon.read(`/v1/${kind}/${name}`)).paused, false);
  }
  const runs = await page.locator('.runs li').allTextContents();
  assert.deepEqual(
    runs.map((run) => /\d{4}/.exec(run)[0]),
    body.next_runs.slice(0, 2).map((run) => run.slice(0, 4)),
  );
});

test('a schedule shows its warnings and its last run, and is run by hand', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const settings = { cron: '0 0 12 ? * 2-6', jitter: '5m', start_at: '2040-01-01T00:00Z' };
  await daemon.setSchedule('report', { ...settings, job: { url } });
  const { see, press, confirm } = await open(t, daemon, '/schedules');
  await see('write day names');
  await see('up to 5m later');
  await press('Run report now');
  await confirm('Run now');
  await see('succeeded');
  assert.equal(arrivals.length, 1);
});

test('it asks for a token, and explains a read-only one', async (t) => {
  const daemon = await startDaemon(t, ['--token', 'full', '--read-token', 'look'], {
    token: 'full',
  });
  await daemon.setQueue('mail', {});
  const { page, see, press, fill } = await open(t, daemon, '/queues');
  const signIn = (token) => fill('Token', token).then(() => press('Sign in'));
  await signIn('wrong');
  await see('does not know this token');
  await signIn('look');
  await press('Pause mail');
  await see('Your token is read-only');
  await press('Forget token');
  await signIn('full');
  await press('Pause mail');
  await see('Paused the queue mail');
  await page.reload();
  await press('Resume mail');
  await see('Resumed the queue mail');
});

test('it works by keyboard, and a refresh keeps focus, input and selection', async (t) => {
  const { daemon, url } = await startBoth(t);
  await daemon.batch([
    { id: 'b', url, delay: '2d' },
    { id: 'c', url, delay: '3d' },
  ]);
  const { page, see, button, dialog, listed } = await open(t, daemon, '/');
  const focused = (locator) => locator.evaluate((element) => element === document.activeElement);
  const tabTo = (locator) => until(() => page.keyboard.press('Tab').then(() => focused(locator)));
  await tabTo(page.getByRole('banner').getByRole('link', { name: 'Jobs' }));
  await page.keyboard.press('Enter');
  await listed(['b', 'c']);
  await tabTo(page.getByLabel('Tag', { exact: true }));
  await page.keyboard.type('half');
  const cancel = page.locator('tr[data-key=c]').locator(button('Cancel'));
  await tabTo(cancel);
  await page
    .locator('tr[data-key=c] small')
    .evaluate((text) => getSelection().selectAllChildren(text));

  await daemon.create({ id: 'a', url, delay: '1d' });
  await daemon.request('PATCH', '/v1/jobs/b', { delay: '4d' });
  await listed(['a', 'c', 'b']);
  assert.ok(await focused(cancel));
  assert.equal(await page.getByLabel('Tag', { exact: true }).inputValue(), 'half');
  assert.equal(await page.evaluate(() => `${getSelection()}`), url);

  await page.keyboard.press('Enter');
  assert.ok(await focused(button('Go back')));
  await page.keyboard.press('Escape');
  await dialog.waitFor({ state: 'detached' });
  assert.ok(await focused(cancel));
  for (const key of ['Enter', 'Tab', 'Enter']) await page.keyboard.press(key);
  await see('Cancelled c.');
});

test('every page fits a phone, in the dark', async (t) => {
  const { daemon, url } = await startBoth(t, (response) => response.writeHead(410).end());
  const long = 'w'.repeat(64);
  const job = { url: `${url}/${long}`, queue: long, tags: [long], payload: long.repeat(4) };
  await daemon.create({ ...job, id: long, delay: '1d' });
  await daemon.run(job);
  await daemon.setSchedule(long, { every: '400d', job });
  const { page, go, see } = await open(t, daemon, '/');
  await page.setViewportSize({ width: 320, height: 640 });
  await page.emulateMedia({ colorScheme: 'dark' });
  for (const [path, text] of [
    ['/', long],
    ['/jobs', 'Run now'],
    [`/jobs/${long}`, 'Webhook id'],
    ['/dead-letters', 'HTTP 410'],
    [`/queues/${long}`, 'Save'],
    [`/schedules/${long}`, 'Coming runs'],
    ['/queues', 'Pause'],
    ['/schedules', 'every 400d'],
    ['/new', 'Create job'],
  ]) {
    await go(path);
    await see(text);
    const overflowing = await page
      .locator('html, .card')
      .evaluateAll((all) => all.filter((box) => box.scrollWidth > box.clientWidth).length);
    assert.equal(overflowing, 0, path);
  }
  const background = await page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  assert.ok(
    background.match(/\d+/g).every((channel) => channel < 64),
    background,
  );
});
