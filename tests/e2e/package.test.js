// What make install and make deb give, used away from the checkout.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';

import {
  binary,
  newFolder,
  runToEnd,
  shippedOnly,
  startDaemon,
  startReceiver,
  until,
} from './support/harness.js';

const run = (command, ...args) => execFileSync(command, args, { encoding: 'utf8', stdio: 'pipe' });

const SYSTEMD = `import socket, sys
s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
s.bind(sys.argv[1])
print("bound", flush=True)
print(s.recv(99).decode())`;

test('uninstall removes every file that install made', shippedOnly, () => {
  const root = newFolder();
  const files = () => run('find', root, '!', '-type', 'd');
  run('make', 'install', `DESTDIR=${root}`, 'PREFIX=/opt/x');
  assert.match(run(`${root}/opt/x/bin/laterd`, '--version'), /^laterd \d/);
  assert.match(files(), /man1\/laterd\.1/);
  run('make', 'uninstall', `DESTDIR=${root}`, 'PREFIX=/opt/x');
  assert.equal(files(), '');
});

test("the package's daemon reports readiness and delivers a job", shippedOnly, async (t) => {
  const root = newFolder();
  run('make', 'deb');
  const name = readdirSync(dirname(binary)).find((file) => file.endsWith('.deb'));
  const depends = run('dpkg-deb', '-f', `${dirname(binary)}/${name}`, 'Depends');
  for (const needed of [/libcurl/, /procps/, /tzdata/]) assert.match(depends, needed);
  run('dpkg-deb', '-x', `${dirname(binary)}/${name}`, root);
  const unit = (kind) => readFileSync(`${root}/lib/systemd/system/laterd.${kind}`, 'utf8');
  assert.match(unit('service'), /^Type=notify$/m);
  assert.match(unit('socket'), /^SocketGroup=laterd\nSocketMode=0660$/m);
  const docs = `${root}/usr/share/doc/laterd`;
  for (const page of ['README.md', ...readdirSync('docs').map((file) => `docs/${file}`)]) {
    const text = readFileSync(`${docs}/${page}`, 'utf8');
    for (const [, link] of page.endsWith('.md') ? text.matchAll(/\]\(([\w./-]+)[)#]/g) : [])
      assert.ok(existsSync(`${docs}/${dirname(page)}/${link}`), `${page}: ${link}`);
  }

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

test("under the unit's umask, the group may use the socket but not the data", shippedOnly, async (t) => {
  const [, umask] = /^UMask=(\d+)$/m.exec(readFileSync('etc/laterd.service', 'utf8'));
  const folder = newFolder();
  const wrapper = ['sh', '-c', `umask ${umask}; exec "$@"`, 'sh'];
  await startDaemon(t, [], { wrapper, listen: `unix:${folder}/socket`, data: `${folder}/data` });
  assert.equal(statSync(`${folder}/socket`).mode & 0o067, 0o060);
  assert.equal(run('find', `${folder}/data`, '-perm', '/077'), '');
});

test('the configuration file and the docs name every setting', shippedOnly, () => {
  const names = runToEnd(['--help']).stdout.match(/(?<=^ {2}--)[a-z-]+/gm);
  assert.ok(names.length > 40);
  for (const file of ['etc/laterd.conf', 'docs/settings.md']) {
    const text = readFileSync(file, 'utf8');
    const missing = names.filter((name) => !text.includes(name));
    assert.deepEqual(missing, [], file);
  }
});
