// Socket activation: another process holds the listening sockets, as systemd does.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { test } from 'node:test';

import {
  binary,
  embeddedOnly,
  newFolder,
  startDaemon,
  times,
  until,
} from './support/harness.js';

const SOCKETS = 'tests/e2e/support/sockets.py';
const UNSET = '127.0.0.1:7420'; // The default, which is not bound when sockets are passed.

async function hold(t, ...addresses) {
  const control = `${newFolder()}/control`;
  const holder = spawn('python3', [SOCKETS, 'hold', control, ...addresses]);
  t.after(() => void holder.kill());
  const [ports] = await once(holder.stdout, 'data');
  return { port: parseInt(ports), wrapper: ['python3', SOCKETS, 'run', control] };
}

// Gives the status, or the code of the error.
const create = (to, id) =>
  new Promise((resolve) =>
    http
      .request({ host: '127.0.0.1', ...to, method: 'POST', path: '/v1/jobs' }, (response) =>
        response.resume().on('end', () => resolve(response.statusCode)),
      )
      .on('error', ({ code }) => resolve(code))
      .end(JSON.stringify({ id, url: 'http://127.0.0.1:9/', delay: '1d' })),
  );

test('a restart fails no request on inherited TCP and Unix sockets', async (t) => {
  const socketPath = `${newFolder()}/socket`;
  const { port, wrapper } = await hold(t, '127.0.0.1:0', socketPath);
  const daemon = await startDaemon(t, [], { wrapper, listen: UNSET });
  assert.ok(daemon.log.includes(`on http://127.0.0.1:${port} and unix:${socketPath}\n`));
  assert.doesNotMatch(daemon.log, /ignoring/);

  const agent = new http.Agent({ keepAlive: true });
  t.after(() => agent.destroy());
  const ways = [{ port, agent: false }, { socketPath, agent: false }, { port, agent }];
  const outcomes = ways.map(() => []);
  let going = true;
  t.after(() => (going = false));
  const clients = ways.map(async (to, i) => {
    while (going) outcomes[i].push(await create(to, `${i}-${outcomes[i].length}`));
  });
  for (let round = 0; round < 3; round++) {
    const before = outcomes.map(({ length }) => length);
    await until(() => outcomes.every(({ length }, i) => length > before[i] + 5));
    await daemon.end('SIGTERM');
    const meanwhile = times(2, (i) => create(ways[i], `down-${round}-${i}`));
    await daemon.start();
    assert.deepEqual(await Promise.all(meanwhile), [201, 201]);
  }
  going = false;
  await Promise.all(clients);
  assert.deepEqual([...new Set(outcomes.flat())], [201]);
  assert.equal((await daemon.counts()).scheduled, outcomes.flat().length + 6);
});

test('an inherited socket overrides --listen, and a silent client holds up no stop', embeddedOnly, async (t) => {
  const { port, wrapper } = await hold(t, '127.0.0.1:0');
  const daemon = await startDaemon(t, [], { wrapper, listen: '127.0.0.1:0' });
  assert.equal(daemon.url, `http://127.0.0.1:${port}`);
  assert.match(daemon.log, /ignoring the setting listen.*laterd\.socket/);
  assert.doesNotMatch(await daemon.reload(), /nothing/);
  const closed = once(net.connect(port, '127.0.0.1').resume(), 'close');
  assert.equal((await daemon.request('GET', '/v1/stats', '', { Host: 'evil.test' })).status, 403);
  await daemon.end('SIGTERM');
  await closed;
});

test('inherited sockets are checked before they are served on', embeddedOnly, async (t) => {
  const refusal = ([command, ...args]) => {
    const flags = ['--data', newFolder(), '--listen', UNSET];
    const { status, stderr } = spawnSync(command, [...args, binary, ...flags], { timeout: 60_000 });
    assert.equal(status, 2, `${stderr}`);
    return `${stderr}`;
  };
  const open = await hold(t, `${newFolder()}/socket`, '0.0.0.0:0', '127.0.0.1:0');
  assert.match(refusal(open.wrapper), /0\.0\.0\.0:\d+ is open to other machines/);
  const passing = (count) => ['sh', '-c', `LISTEN_PID=$$ LISTEN_FDS=${count} exec "$@" 3<&0`, 'sh'];
  assert.match(refusal(passing(1)), /descriptor 3: it is not a listening stream socket/);
  assert.match(refusal(passing(9)), /9 sockets were passed/);

  const forAnother = await startDaemon(t, [], { env: { LISTEN_PID: '1', LISTEN_FDS: '1' } });
  assert.equal((await forAnother.request('GET', '/readyz')).status, 200);
});
