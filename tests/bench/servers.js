// Starts the servers that are measured, on loopback, with their data under build/.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';

async function start(command, args, ready) {
  const folder = mkdtempSync('build/bench-');
  const child = spawn(command, args(folder));
  const closed = once(child, 'close');
  let output = '';
  const match = await new Promise((resolve, reject) => {
    const read = (text) => {
      output += text;
      const found = ready.exec(output);
      if (found) resolve(found);
    };
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    closed.then(() => reject(new Error(`${command} ended: ${output}`)), reject);
  });
  return {
    match,
    residentBytes: () =>
      1024 * Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]),
    async stop() {
      child.kill('SIGKILL');
      await closed;
      rmSync(folder, { recursive: true });
    },
  };
}

export async function startLaterd() {
  const server = await start(
    process.env.LATERD ?? 'build/laterd',
    (folder) => ['--listen', '127.0.0.1:0', '--data', folder],
    /listening on (\S+)\n/,
  );
  return { ...server, url: server.match[1] };
}

export async function startRedis() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const port = String(probe.address().port);
  await once(probe.close(), 'close');
  const durable = ['--appendonly', 'yes', '--appendfsync', 'always', '--save', ''];
  const server = await start(
    'redis-server',
    (folder) => ['--bind', '127.0.0.1', '--port', port, '--dir', folder, ...durable],
    /Ready to accept/,
  );
  return { ...server, port };
}
