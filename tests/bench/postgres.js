// A new PostgreSQL on loopback, with its default of durable commits.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { resolve } from 'node:path';

import { freePort } from '../e2e/support/redis.js';

const NOBODY = 65534;
const SETTINGS = [
  'listen_addresses=127.0.0.1',
  'unix_socket_directories=',
  'shared_buffers=1GB',
  'max_wal_size=4GB',
  'jit=off',
];

// Debian's programs, either installed or unpacked by etc/deps.sh.
function findPrograms() {
  for (const root of [resolve('build/tools/postgresql'), '']) {
    const versions = `${root}/usr/lib/postgresql`;
    for (const version of fs.existsSync(versions) ? fs.readdirSync(versions) : []) {
      const bin = `${versions}/${version}/bin`;
      if (!fs.existsSync(`${bin}/initdb`)) continue;
      const libraries = fs.readdirSync(`${root}/usr/lib`).filter((name) => /-linux-/.test(name));
      const LD_LIBRARY_PATH = libraries.map((name) => `${root}/usr/lib/${name}`).join(':');
      return { bin, env: { LD_LIBRARY_PATH } };
    }
  }
  assert.fail('PostgreSQL is missing: `make bench` gets it');
}

export async function startPostgres() {
  const { bin, env } = findPrograms();
  const [folder, port] = [resolve(fs.mkdtempSync('build/bench-')), await freePort()];
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {}; // It refuses root.
  if (user.uid) fs.chownSync(folder, user.uid, user.gid);
  const options = { ...user, env, cwd: folder, stdio: ['ignore', 'ignore', 'pipe'] };
  const initial = ['-U', 'bench', '-A', 'trust', '-E', 'UTF8', '--locale=C'];
  execFileSync(`${bin}/initdb`, ['-D', folder, ...initial], options);

  const settings = SETTINGS.flatMap((setting) => ['-c', setting]);
  const child = spawn(`${bin}/postgres`, ['-D', folder, '-p', port, ...settings], options);
  const [closed, quit] = [once(child, 'close'), () => child.kill('SIGQUIT')];
  process.on('exit', quit);
  await new Promise((ready, fail) => {
    let log = '';
    child.stderr.on('data', (text) => /ready to accept/.test((log += text)) && ready());
    closed.then(() => fail(new Error(`postgres ended: ${log}`)));
  });
  return {
    url: `postgres://bench@127.0.0.1:${port}/postgres`,
    async stop() {
      process.off('exit', quit);
      quit();
      await closed;
      fs.rmSync(folder, { recursive: true });
    },
  };
}
