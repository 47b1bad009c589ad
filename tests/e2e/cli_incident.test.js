// An operator's day at the terminal.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';

import { clientOf } from './support/client.js';
import {
  binary,
  embeddedOnly,
  newFolder,
  startBoth,
  startDaemon,
  startReceiver,
  statusFromPath,
  times,
  until,
} from './support/harness.js';

// Wide letters take two columns.
const widthOf = (line) => line.replace(/\p{Script=Han}/gu, 'xx').length;
const assertFits = (output, columns) =>
  assert.deepEqual(output.split('\n').filter((line) => widthOf(line) > columns), []);

test('an endpoint breaks; its dead letters are found, replayed at a new URL, or deleted', async (t) => {
  let moved = false;
  const { daemon, url, arrivals } = await startBoth(t, (response, arrival) => {
    const status = arrival.url === '/closed' ? 410 : moved && arrival.url.startsWith('/v1/') ? 404 : 200;
    response.writeHead(status).end(status === 404 ? 'It has moved to /v2/invoices' : '');
  });
  const run = clientOf(daemon, { env: { COLUMNS: '80' } });
  const paste = (command) =>
    execFileSync('sh', ['-c', `"$0" ${command}`, binary], {
      env: { ...process.env, LATERD_SERVER: daemon.url },
      encoding: 'utf8',
    });
  const invoice = (i) => ({ id: `invoice-${i}`, queue: 'billing', url: `${url}/v1/invoices?n=${i}`, payload: { i } });
  await run(0, 'queues', 'set', 'billing', '--stop-on', '4xx');
  await daemon.run(invoice('early'));
  assert.match(await run(0, 'status'), /^Nothing needs attention.*\nstatus +ready\n/s);

  moved = true;
  await daemon.batch(times(4, invoice));
  await daemon.batch(times(2, (i) => ({ id: `closed-${i}`, queue: 'billing', url: `${url}/closed` })));
  await daemon.create({ ...invoice('slow'), retry: { delays: ['1h'], stop_on: [] } });
  await until(async () => (await daemon.counts('billing')).failed === 6);
  await until(async () => (await daemon.ids('retrying=true')).length === 1);
  const status = await run(0, 'status');
  assert.match(status, /^Needs attention:\n.*queue +billing: 6 failed jobs; see laterd dead-letters/s);

  const letters = await run(0, 'dead-letters', '--from', '-1h', '--to', 'now');
  assertFits(status + letters, 80);
  const [broken, closed] = letters.split('\n\n').map((group) => {
    const [, count, sample, filters] = /^(\d+) jobs failed.*\((.*)\)\n([^]*)/.exec(group) ?? [];
    return { count, sample, filters };
  });
  assert.deepEqual([broken.count, closed.count], ['4', '2']);
  assert.match(await run(0, 'show', broken.sample), /404 +It has moved to \/v2\/invoices/);
  assert.match(await run(0, 'list', '--retrying', '--search', 'moved to'), /^ID .*\ninvoice-slow .*\n$/);

  const fix = `--url ${url}/v2/invoices --header 'Replayed: yes'`;
  assert.equal(paste(`retry ${broken.filters} ${fix} --dry-run`), 'would retry 4 jobs\n');
  assert.equal((await daemon.counts('billing')).failed, 6);
  assert.equal(paste(`retry ${broken.filters} ${fix}`), 'retrying 4 jobs\n');
  await run(4, 'retry', 'invoice-slow', '--if-state', 'failed');
  await run(0, 'retry', 'invoice-slow', '--url', `${url}/v2/invoices?n=slow`, '--payload', '1');
  await until(async () => (await daemon.counts('billing')).succeeded === 6);
  assert.deepEqual(
    arrivals
      .filter((arrival) => arrival.url.startsWith('/v2/'))
      .map((arrival) => `${arrival.url} ${arrival.body} ${arrival.headers.replayed}`)
      .sort(),
    [...times(4, (i) => `/v2/invoices?n=${i} {"i":${i}} yes`), '/v2/invoices?n=slow 1 undefined'],
  );

  assert.equal(await run(0, 'delete', 'closed-0', 'none', '--dry-run'), 'would delete 1 job\n');
  assert.equal(await run(0, 'delete', 'closed-0'), 'closed-0 deleted\n');
  await run(3, 'delete', 'closed-0');
  assert.equal(paste(`delete ${closed.filters}`), 'deleted 1 job\n');
  assert.match(await run(0, 'dead-letters'), /there are no failed jobs/);
  assert.match(await run(0, 'status'), /^Nothing needs attention/);
  assert.equal((await daemon.ids()).length, 6);
});

test('status names what is wrong, and its exit code is readiness alone', embeddedOnly, async (t) => {
  const token = 'a-long-enough-token';
  const daemon = await startDaemon(t, ['--token', token], { token });
  const { url } = await startReceiver(t, statusFromPath);
  const run = clientOf(daemon, { env: { LATERD_TOKEN: token } });
  const past = new Date(Date.now() - 3_600_000);
  await daemon.setQueue('work', { pull: true });
  await daemon.setQueue('held', { paused: true });
  await daemon.create({ queue: 'work', run_at: past });
  await daemon.batch(times(6, () => ({ url: `${url}/503`, retry: { min_delay: '1h' } })));
  await daemon.setSchedule('report', { every: '1d', job: { url: `${url}/410` } });
  await daemon.ended((await daemon.post('/v1/schedules/report/run')).body.id);
  await daemon.request('PATCH', `/v1/jobs/${(await daemon.ids('queue=work'))[0]}`, { run_at: past });
  const expected = [
    /endpoint +127.0.0.1:\d+\/503: backed off for .* after HTTP 503/,
    /queue +held: paused/,
    /queue +work: overdue by .*, waiting for a worker/,
    /jobs +retrying: \d/,
    /schedule +report: failing with HTTP 410/,
  ];
  await until(async () => {
    const output = await run(0, 'status');
    return expected.every((form) => form.test(output));
  });
  const { ready, complete, attention } = JSON.parse(await run(0, 'status', '--json'));
  assert.deepEqual([ready, complete, attention.at(-1).name], [true, true, 'report']);
  assert.equal(await clientOf(daemon)(0, 'status', '--quiet'), '');
  assert.match(await clientOf(daemon)(0, 'status'), /^status +ready\n.*token is missing/);

  await run(5, 'status', '--server', `unix:${newFolder()}/nobody`);
  const full = await startReceiver(t, (response) =>
    response.writeHead(503).end('{"error": {"message": "the disk is full"}}'),
  );
  assert.match(await clientOf(full)(5, 'status'), /^Needs attention:\n.*not ready: the disk is full/);
  const other = await startReceiver(t, (response) => response.end('{}'));
  assert.match(await clientOf(other)(5, 'status'), /not as laterd does/);
});

test('what people type and read', embeddedOnly, async (t) => {
  const { daemon, url } = await startBoth(t, (response) => response.end('a\u202eb\u2066c'));
  const run = clientOf(daemon);

  await t.test('times count from now', async () => {
    await daemon.setQueue('times', { paused: true, url });
    const hours = (count) => new Date(Date.now() + count * 3_600_000);
    await daemon.batch([-3, -1, 1, 3].map((at) => ({ id: `h${at}`, queue: 'times', run_at: hours(at) })));
    for (const [from, to, ids] of [
      ['-2h', 'now', 'h-1'],
      ['NOW', '+2h', 'h1'],
      ['now-1h30m', 'now + 120 minutes', 'h-1 h1'],
      ['4 hours ago', 'in 2h', 'h-3 h-1 h1'],
      ['\u22124h', '\u00a0-PT2H ', 'h-3'],
      ['2 hours from now', `${hours(4).getTime()}`, 'h3'],
    ]) {
      const { jobs } = JSON.parse(await run(0, 'list', '--json', '--from', from, `--to=${to}`));
      assert.equal(jobs.map(({ id }) => id).join(' '), ids, from);
    }
    assert.match(await run(2, 'delete', '--to', '1h'), /--to: give a sign/);
    assert.match(await run(2, 'list', '--from', 'yesterday'), /--from: .*now, -1h/);
    assert.match(await run(2, 'list', '--from', '-1 month'), /--from: /);
    assert.equal(await run(0, 'cancel', '--from', 'now'), 'cancelled 2 jobs\n');
    const add = ['add', url, '--id', 'twice', '--at', '+2.5h'];
    for (const again of [add, add]) assert.match(await run(0, ...again), /in 2h/);
  });

  await t.test('tables fit the terminal, and lose nothing in a pipe', async () => {
    const [id, long] = [`${'識別'.repeat(25)}-end`, `${url}/${'long/'.repeat(30)}`];
    const queue = 'q'.repeat(64);
    await daemon.run({ id, queue, url: long });
    await daemon.setSchedule('s'.repeat(100), { cron: '0 9 29 2 *', job: { url: long } });
    const commands = [['list'], ['queues', 'list'], ['schedules', 'list'], ['show', id]];
    for (const columns of [60, 80]) {
      const narrow = clientOf(daemon, { env: { COLUMNS: `${columns}` } });
      for (const command of commands) assertFits(await narrow(0, ...command), columns);
    }
    const terminal = `import fcntl, os, pty, struct, sys, termios
pid, fd = pty.fork()
if pid == 0:
    fcntl.ioctl(1, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    os.execv(sys.argv[1], sys.argv[1:])
try:
    while data := os.read(fd, 4096): os.write(1, data.replace(b"\\r", b""))
except OSError: pass`;
    const env = { COLUMNS: '' };
    const shown = await clientOf(daemon, { env, wrapper: ['python3', '-c', terminal] })(0, 'list');
    assertFits(shown, 80);
    assert.match(shown, /\n識別.*….*-end /);
    assert.match(await clientOf(daemon, { env })(0, 'list'), new RegExp(`${id} +${queue} .*${long}`));
  });

  await t.test('bidirectional overrides are spelled out', async () => {
    const id = 'invoice\u202efdp.exe';
    await daemon.run({ id, url, tags: ['\u2067'], payload: { '\u200f': '\u202d' } });
    for (const command of [['list'], ['show', id], ['show', id, '--json'], ['delete', id]]) {
      const output = await run(0, ...command);
      assert.match(output, /invoice\\u202efdp/);
      assert.doesNotMatch(output, /\p{Bidi_Control}/u);
      if (command.includes('--json')) assert.equal(JSON.parse(output).id, id);
    }
    assert.match(await run(3, 'show', id), /^\P{Bidi_Control}*$/u);
  });

  await t.test('a slip gets a suggestion, in the words of the command line', async () => {
    for (const [words, code, message] of [
      ['lsit', 2, /unknown command lsit; did you mean list\?/],
      ['--json stauts', 2, /did you mean status\?/],
      ['rm a', 2, /did you mean delete\?/],
      ['frobnicate', 2, /unknown command frobnicate; see laterd --help/],
      ['queues pasue mail', 2, /did you mean pause\?/],
      ['schedules lsit', 3, /did you mean laterd schedules list\?/],
      ['schedules pause none', 3, /^laterd: none: no schedule has this name\n$/],
      ['schedules set a --every 1h --delays x --queue times', 2, /--delays: /],
      ['add --queue bare', 2, /--url: it is required/],
      ['delete', 2, /usage: laterd delete/],
      ['delete --dry-run', 2, /usage: laterd delete/],
      ['retry --queue a --body b', 2, /--body is for jobs that are named by id/],
    ]) {
      assert.match(await run(code, ...words.split(' ')), message);
    }
  });

  await t.test('each command has its own help, within 80 columns', async () => {
    const overview = await run(0, '--help');
    assertFits(overview, 80);
    const names = overview.split('\nCommands').slice(1).join('').match(/(?<=^ {2})[a-z][a-z-]*/gm);
    assert.ok(names.includes('dead-letters') && names.includes('listen'));
    for (const name of names) {
      const help = await run(0, 'help', name);
      assert.ok(help.startsWith(`Usage: laterd ${name}`), help);
      assertFits(help, 80);
    }
    assert.doesNotMatch(await run(0, 'listen', '--help'), /7420|--max-jobs/);
  });
});
