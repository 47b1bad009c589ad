import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { test } from 'node:test';

import { binary, embeddedOnly, newFolder, runToEnd, startBoth, storeKind, until } from './support/harness.js';
import { blocksOf, examplesOf } from './support/pages.js';
import { freePort } from './support/redis.js';

// As in a terminal of its own, which is closed when the test ends.
function keepRunning(t, [command, ...args], env) {
  const child = spawn(command, args, { env: { ...process.env, ...env }, detached: true });
  const [closed, terminal] = [once(child, 'close'), { output: '' }];
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (text) => (terminal.output += text));
  t.after(() => process.kill(-child.pid, 'SIGKILL') && closed);
  return terminal;
}

test("the README's commands do what it says", embeddedOnly, async (t) => {
  const [serve, listen] = blocksOf('README.md', 'sh');
  const env = { LATERD_LISTEN: '127.0.0.1:0', LATERD_DATA: newFolder() };
  const urlIn = (terminal) => until(() => /listening on (\S+)\n/.exec(terminal.output)?.[1]);
  const url = await urlIn(keepRunning(t, ['sh', '-c', serve], env));
  const onFreePort = `${listen.trim().replace('build/laterd', binary)} --listen 127.0.0.1:0`;
  const receiver = keepRunning(t, ['sh', '-c', onFreePort], env);
  const [, , byCurl, byCommand] = examplesOf('README.md', { url }, await urlIn(receiver));
  assert.match(await byCurl(), /"state":"scheduled".*"state":"succeeded"/s);
  await until(() => /signature verified\n{"order": 1042}/.test(receiver.output));
  assert.match(await byCommand(), /order-1043 scheduled in \d\dm.*order-1043 cancelled/s);
});

for (const [language, command] of Object.entries({
  js: ['node', '--input-type=module', '-e'],
  python: ['python3', '-c'],
})) {
  test(`the receiver in ${language} verifies and de-duplicates`, embeddedOnly, async (t) => {
    const { daemon, url, arrivals } = await startBoth(t);
    await daemon.run({ url, payload: { order: 7 } });
    const port = await freePort();
    const program = blocksOf('docs/webhooks.md', language)[0].replace('9000', port);
    const SECRET = runToEnd(['secret', '--data', daemon.data]).stdout.trim();
    const receiver = keepRunning(t, [...command, program], { SECRET });
    const own = `http://127.0.0.1:${port}`;
    const headers = Object.entries(arrivals[0].headers).filter(([name]) => /^webhook/.test(name));
    const send = async (body) => (await fetch(own, { method: 'POST', headers, body })).status;

    assert.equal(await until(() => send('{"order":8}').catch(() => {})), 401);
    assert.deepEqual([await send(arrivals[0].body), await send(arrivals[0].body)], [204, 204]);
    assert.equal((await daemon.run({ url: own, payload: { order: 9 } })).state, 'succeeded');
    await until(() => receiver.output.includes('order 9'));
    assert.deepEqual(receiver.output.match(/order \d/g), ['order 7', 'order 9']);

    const others = [{}, { method: 'GET' }, { body: 'é' }, { body_base64: '/wAB' }, { payload: [] }];
    for (const fields of others) {
      const job = await daemon.run({ url: own, retry: { max_attempts: 1 }, ...fields });
      assert.equal(job.history[0].status, 204, JSON.stringify(fields));
    }
  });
}

test('the recipes do what they say', async (t) => {
  let status = 410;
  const { daemon, url, arrivals } = await startBoth(t, (response) =>
    response.writeHead(status).end(),
  );
  const examples = examplesOf('docs/recipes.md', daemon, url);
  const [order, pay, timers, extend, accept, login, events, reports, inspect, replay] = examples;
  assert.equal(examples.length, 11);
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

  await reports();
  await until(() => arrivals.some(({ headers }) => headers['laterd-key'] === 'customer-7'));
  assert.equal((await daemon.read('/v1/queues/reports')).key_concurrency, 2);
  if (storeKind === 'cluster') return;
  await events();
  const sent = () => arrivals.filter(({ url }) => url === '/events');
  await until(() => sent().length === 2);
  assert.match(sent().map(({ body }) => body).join(), /paid.*shipped/);
});

test('the examples of callbacks tell how their jobs ended', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t, (response, { url }) =>
    response.writeHead(url === '/charges' ? 402 : 200).end(),
  );
  const toldAt = async (path) =>
    JSON.parse((await until(() => arrivals.find(({ url }) => url === path))).body);
  await examplesOf('docs/recipes.md', daemon, url)[10]();
  const { id, state, history } = await toldAt('/alerts');
  assert.deepEqual([id, state, history.map((it) => it.status)], ['charge-1042', 'failed', [402]]);
  await examplesOf('docs/callbacks.md', daemon, url)[0]();
  assert.equal((await toldAt('/invoices/sent')).id, 'invoice-7');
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

test('the source files that the docs name exist', embeddedOnly, () => {
  const text = readdirSync('docs').map((page) => readFileSync(`docs/${page}`, 'utf8'));
  const paths = text.join('').match(/(?<=`)(daemon|etc|http|queue|tests|zset)\/[\w./]+(?=`)/g);
  assert.ok(paths.length > 30);
  assert.deepEqual(
    paths.filter((path) => !existsSync(path)),
    [],
  );
});
