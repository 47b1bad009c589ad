import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { test } from 'node:test';

import { binary, newFolder, runToEnd, startBoth, startDaemon, until } from './support/harness.js';

test('a flag beats a variable, which beats the file', async (t) => {
  const config = `${newFolder()}/laterd.conf`;
  writeFileSync(
    config,
    '\ufeff# Defaults\r\nTimeout = 1s\r\nretry_min_delay = 1s\r\n  RETRY-MAX-DELAY = "1m"\r\n',
  );
  const env = { LATERD_TIMEOUT: '2s', LATERD_RETRY_MIN_DELAY: '2s' };
  const { daemon, url } = await startBoth(t, undefined, ['--config', config, '--timeout=3s'], {
    env,
  });
  const { timeout, retry } = await daemon.run({ url });
  assert.deepEqual([timeout, retry.min_delay, retry.max_delay], ['3s', '2s', '1m']);
});

test('a comment after a value is no part of it', async (t) => {
  const config = `${newFolder()}/laterd.conf`;
  writeFileSync(config, '# Old line ends\rtoken = a-long-enough-token#1 # for web\r');
  const daemon = await startDaemon(t, ['--config', config]);
  const statusWith = async (token) =>
    (await daemon.request('GET', '/v1/jobs', undefined, { Authorization: `Bearer ${token}` }))
      .status;
  assert.deepEqual(
    [await statusWith('web'), await statusWith('a-long-enough-token#1')],
    [401, 200],
  );
});

test('a comment mark inside quotes is part of the value', () => {
  const config = `${newFolder()}/laterd.conf`;
  for (const [written, meant] of [
    ['"/no/a #1 ;2"', '/no/a #1 ;2'],
    [`'/no/it's #1'\t; not 'this'`, "/no/it's #1"],
    ['"/no/a" # not "this"', '/no/a'],
    ["/no/it's # not this'", "/no/it's"],
    ['"/no/a # never closed', '"/no/a'],
  ]) {
    writeFileSync(config, `# a = "\r\nsigning-secret-file = ${written}\r\n  ; b"\r\n`);
    const { stderr } = runToEnd(['secret', '--config', config]);
    assert.equal(/cannot read (.*): No such file/.exec(stderr)?.[1], meant, stderr);
  }
});

test('a NUL byte in a file of settings or tokens is refused', () => {
  const file = `${newFolder()}/file`;
  writeFileSync(file, '# A comment\n\0token = a-long-enough-token\n');
  for (const flag of ['--config', '--token-file']) {
    const { stderr } = runToEnd(['--listen', '127.0.0.1:99999', '--data', newFolder(), flag, file]);
    assert.match(stderr, new RegExp(`${flag}: .*line 2 has a NUL byte`));
  }
});

test('a bad setting is named', () => {
  const base = ['--listen', '127.0.0.1:0', '--data', newFolder()];
  const cases = [
    [['--concurency', '5'], /did you mean --concurrency/],
    [['--concurrency', '0'], /--concurrency: it must be from 1/],
    [['--max-payload', 'big'], /--max-payload/],
    [['--signing-secret', 'plain'], /--signing-secret/],
    [['--ca-file', '/nonexistent'], /--ca-file/],
    [['--config', '/nonexistent'], /--config/],
    [['--listen', '127.0.0.1:99999'], /--listen/],
    [[], /LATERD_RETENTION/, { LATERD_RETENTION: '1y' }],
  ];
  for (const [args, message, env] of cases) {
    const { status, stderr } = runToEnd([...base, ...args], env);
    assert.ok(status > 0, stderr);
    assert.match(stderr, message);
  }
});

test('listen verifies webhooks, refuses forged ones, and prints text as text', async (t) => {
  const listener = await startDaemon(t, ['listen']);
  const daemon = await startDaemon(t, listener.store, { data: listener.data });
  assert.equal((await daemon.run({ url: listener.url, body: '\x1b[2J' })).state, 'succeeded');
  assert.equal((await listener.request('POST', '/', 'forged')).status, 401);
  await until(() => listener.output.includes('forged'));
  assert.match(listener.output, /signature verified\n\\x1b\[2J\n.*signature BAD/);
});

test('listen says so while it has no secret, and refuses a file of them that it cannot read', async (t) => {
  const listener = await startDaemon(t, ['listen']);
  const advice = /not checked.*there is no secret in .*--store or --signing-secret/;
  assert.match(listener.log, advice);
  const { status, text } = await listener.request('POST', '/', 'forged');
  assert.deepEqual([status, text], [200, 'signature not checked\n']);
  await until(() => advice.test(listener.output));
  runToEnd(['secret', '--data', listener.data, ...listener.store]);
  assert.equal((await listener.request('POST', '/', 'forged')).status, 401);

  const { stderr } = runToEnd(['listen', '--listen=127.0.0.1:0', '--signing-secret-file=/no/file']);
  assert.match(stderr, /^laterd: --signing-secret-file: cannot read/);
});

test('the daemon listens on a Unix socket, also on one that a crash left behind', async (t) => {
  const socket = `${newFolder()}/socket`;
  const daemon = await startDaemon(t, [], { listen: `unix:${socket}` });
  await daemon.crash();
  const reply = execFileSync('curl', [
    '-fsS',
    '--noproxy',
    '*',
    '--unix-socket',
    socket,
    'http://localhost/readyz',
  ]);
  assert.deepEqual(JSON.parse(reply), { status: 'ok' });
});

test('the demo tells its story', () => {
  assert.match(
    execFileSync('sh', ['etc/demo.sh', binary], { encoding: 'utf8' }),
    /{"order": 1042}/,
  );
});
