// What make image gives: unpacked by umoci, which checks each digest, and run in a chroot.
import assert from 'node:assert/strict';
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';

import { newCertificate, newFolder, shippedOnly, startReceiver, until } from './support/harness.js';

const run = (command, ...args) => execFileSync(command, args, { encoding: 'utf8', stdio: 'pipe' });
const isRoot = process.getuid() === 0;

function unpackImage() {
  const [, archive] = /^Made (\S+),/m.exec(run('make', 'image'));
  const [layout, bundle] = [newFolder(), `${newFolder()}/bundle`];
  run('tar', '-xf', archive, '-C', layout);
  const read = (path) => JSON.parse(readFileSync(`${layout}/${path}`));
  const blob = ({ digest }) => read(`blobs/${digest.replace(':', '/')}`);
  const [entry] = read('index.json').manifests;
  const name = entry.annotations['org.opencontainers.image.ref.name'];
  run('umoci', 'unpack', `--rootless=${!isRoot}`, '--image', `${layout}:${name}`, bundle);
  const { config } = blob(blob(entry).config);
  assert.deepEqual(read(read('manifest.json')[0].Config).config, config);
  return { root: `${bundle}/rootfs`, config };
}

test('the image delivers a job as its own user, and keeps jobs over a restart', shippedOnly, async (t) => {
  const { root, config } = unpackImage();
  const [user, group] = config.User.split(':');
  assert.ok(user > 0 && '/data' in config.Volumes);
  const asUser = isRoot
    ? [`--setuid=${user}`, `--setgid=${group}`]
    : [`--map-user=${user}`, `--map-group=${group}`];
  const env = Object.fromEntries(config.Env.map((pair) => pair.split('=')));
  const enter = (words) => [
    '/usr/bin/unshare',
    [`--root=${root}`, `--wd=${config.WorkingDir}`, ...asUser, ...words],
    { env, encoding: 'utf8' },
  ];
  const inside = (...words) => spawnSync(...enter(words));
  const main = [...config.Entrypoint, ...config.Cmd];
  assert.match(inside(...main).stderr, /open to other machines.*--token/);

  const tls = newCertificate();
  const bundle = `${root}/etc/ssl/certs/ca-certificates.crt`;
  assert.ok(readFileSync(bundle, 'utf8').split('BEGIN CERTIFICATE').length > 100);
  appendFileSync(bundle, tls.cert);
  writeFileSync(`${root}/etc/hosts`, '127.0.0.1 app\n');
  Object.assign(env, { LATERD_LISTEN: '127.0.0.1:0', LATERD_TOKEN: 'a-token-of-enough-length' });
  const start = async () => {
    const child = spawn(...enter(main));
    const closed = once(child, 'close');
    t.after(() => child.kill() && closed);
    let log = '';
    child.stderr.on('data', (text) => (log += text));
    env.LATERD_SERVER = await until(() => {
      assert.equal(child.exitCode, null, log);
      return /listening on (\S+)\n/.exec(log)?.[1];
    });
    return () => child.kill() && closed;
  };
  const health = () => inside(...config.Healthcheck.Test.slice(1)).status;
  const client = (...words) => {
    const { status, stdout, stderr } = inside('laterd', ...words);
    assert.equal(status, 0, stderr);
    return stdout;
  };

  const stop = await start();
  assert.equal(health(), 0);
  const [secure, plain] = [await startReceiver(t, undefined, tls), await startReceiver(t)];
  client('add', secure.url, '--body', 'from the image');
  assert.equal(`${await until(() => secure.arrivals[0]?.body)}`, 'from the image');

  // This needs a character set, a time zone and a host name.
  const url = plain.url.replace('127.0.0.1', 'app');
  const day = `${new Date().getFullYear() + 2}-01-05`;
  const job = { id: 'a', url, body: 'Ä', run_at: `${day} 09:00`, timezone: 'Asia/Kathmandu' };
  writeFileSync(`${root}/jobs.jsonl`, JSON.stringify(job), 'latin1');
  client('import', '/jobs.jsonl', '--encoding', 'windows-1251');
  assert.deepEqual(await stop(), [0, null]);
  assert.notEqual(health(), 0);

  await start();
  assert.equal(JSON.parse(client('show', 'a', '--json')).run_at, `${day}T03:15:00.000Z`);
  client('retry', 'a');
  assert.equal(`${await until(() => plain.arrivals[0]?.body)}`, 'Д');
});
