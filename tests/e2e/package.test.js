// What make install and make deb give, used away from the checkout.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';

import {
  binary,
  newFolder,
  runToEnd,
  sanitized,
  startReceiver,
  storeKind,
  until,
} from './support/harness.js';

const ONCE = { skip: (sanitized || storeKind !== 'embedded') && 'the plain build is what ships' };
const run = (command, ...args) => execFileSync(command, args, { encoding: 'utf8', stdio: 'pipe' });

const SYSTEMD = `import socket, sys
s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
s.bind(sys.argv[1])
print("bound", flush=True)
print(s.recv(99).decode())`;

test('uninstall removes every file that install made', ONCE, () => {
  const root = newFolder();
  const files = () => run('find', root, '!', '-type', 'd');
  run('make', 'install', `DESTDIR=${root}`, 'PREFIX=/opt/x');
  assert.match(run(`${root}/opt/x/bin/laterd`, '--version'), /^laterd \d/);
  assert.match(files(), /man1\/laterd\.1/);
  run('make', 'uninstall', `DESTDIR=${root}`, 'PREFIX=/opt/x');
  assert.equal(files(), '');
});

test("the package's daemon reports readiness and delivers a job", ONCE, async (t) => {
  const root = newFolder();
  run('make', 'deb');
  const name = readdirSync(dirname(binary)).find((file) => file.endsWith('.deb'));
  assert.match(run('dpkg-deb', '-f', `${dirname(binary)}/${name}`, 'Depends'), /libcurl/);
  run('dpkg-deb', '-x', `${dirname(binary)}/${name}`, root);
  assert.match(readFileSync(`${root}/lib/systemd/system/laterd.service`, 'utf8'), /^Type=notify$/m);

  let said = '';
  const NOTIFY_SOCKET = `${root}/notify`;
  const systemd = spawn('python3', ['-c', SYSTEMD, NOTIFY_SOCKET]);
  t.after(() => void systemd.kill());
  systemd.stdout.on('data', (text) => (said += text));
  await until(() => said.includes('bound'));
  const flags = ['--config', 'etc/laterd/laterd.conf', '--data', 'data', '--listen', '127.0.0.1:0'];
  const daemon = spawn(`${root}/usr/bin/laterd`, flags, { cwd: root, env: { NOTIFY_SOCKET } });
  const closed = once(daemon, 'close');
  t.after(() => daemon.kill() && closed);
  daemon.stderr.on('data', (text) => (said += text));
  const server = await until(() => said.includes('READY=1') && /listening on (\S+)\n/.exec(said));

  const { url, arrivals } = await startReceiver(t);
  run(`${root}/usr/bin/laterd`, 'add', url, '--body', 'packaged', '--server', server[1]);
  assert.equal(`${await until(() => arrivals[0]?.body)}`, 'packaged');
});

test('the configuration file and the docs name every setting', ONCE, () => {
  const names = runToEnd(['--help']).stdout.match(/(?<=^ {2}--)[a-z-]+/gm);
  assert.ok(names.length > 40);
  for (const file of ['etc/laterd.conf', 'docs/settings.md']) {
    const text = readFileSync(file, 'utf8');
    const missing = names.filter((name) => !text.includes(name));
    assert.deepEqual(missing, [], file);
  }
});
