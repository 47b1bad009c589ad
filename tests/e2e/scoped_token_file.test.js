import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { test } from 'node:test';

import { newFile } from './support/client.js';
import { embeddedOnly, newFolder, runToEnd, startDaemon, times } from './support/harness.js';

test('a bad line is named by its number, and never quoted', embeddedOnly, () => {
  for (const [line, cause] of [
    ['s3cret', /TOKEN QUEUES RIGHTS/],
    ['s3cret mail', /TOKEN QUEUES RIGHTS/],
    ['s3cret mail read write', /TOKEN QUEUES RIGHTS/],
    ['s3cret,mail,read', /TOKEN QUEUES RIGHTS/],
    ['mail read s3cret', /RIGHTS must be/],
    ['s3cret mail shop read', /RIGHTS must be/],
    ['s3cret mail read,', /RIGHTS must be/],
    ['mail s3cret= read', /QUEUES must be/],
    ['s3cret mail,,shop read', /QUEUES must be/],
    ['s3cret *-eu read', /QUEUES must be/],
    ['s3cret $schedules read', /QUEUES must be/],
    [`s3cret ${times(300, (i) => `q${i}`)} read`, /up to 1024 bytes/],
    ['s3cr\u00e9t mail read', /ASCII/],
    ['s3cret\u00a0mail read', /no-break space/],
    ['s3cret-a shop work', /earlier line has the same token/],
    ['s3cret-full mail read', /--token or --read-token too/],
  ]) {
    const file = newFile(`# teams\r\ns3cret-a mail read\r\n\r\n${line}\r\n`);
    const flags = ['--token', 's3cret-full', '--scoped-token-file', file];
    const { status, stderr } = runToEnd(['check', ...flags]);
    assert.equal(status, 2, line);
    assert.match(stderr, /--scoped-token-file: line 4 of /);
    assert.match(stderr, cause);
    assert.doesNotMatch(stderr, /s3cr/);
  }
});

test('the file has a limit, and needs a full token', embeddedOnly, () => {
  const lines = times(1001, (i) => `token-${i} team-${i} read\n`);
  const most = newFile(lines.slice(1).join(''));
  const checked = runToEnd(['check', '--scoped-token-file', most]);
  assert.deepEqual([checked.status, checked.stderr], [0, '']);
  assert.match(checked.stdout, /is sound; tokens in it: 1000/);

  const start = (...flags) =>
    runToEnd(['--data', newFolder(), '--listen', '127.0.0.1:0', ...flags]);
  for (const [{ status, stderr }, cause] of [
    [start('--scoped-token-file', most), /needs a --token too/],
    [start('--token', 't', '--scoped-token-file', newFile(lines.join(''))), /line 1001 .* at most/],
  ]) {
    assert.equal(status, 2);
    assert.match(stderr, cause);
  }
});

test('SIGHUP reloads the file that the config names, unless it is bad', embeddedOnly, async (t) => {
  const typed = '\ufeffs3cret-a\tmail , shop-*  Read, WRITE # shop\r';
  const file = newFile(Buffer.from(typed, 'utf16le'));
  const config = newFile(`token = full\nscoped-token-file = ${file}\nlog-level = debug\n`);
  const daemon = await startDaemon(t, ['--config', config]);
  const known = () =>
    Promise.all(
      ['s3cret-a', 's3cret-b', 's3cret-', 's3cret-aa'].map(async (token) => {
        const headers = { Authorization: `Bearer ${token}` };
        return (await daemon.request('GET', '/metrics', undefined, headers)).status;
      }),
    );
  assert.deepEqual(await known(), [403, 401, 401, 401]);

  writeFileSync(file, 's3cret-b mail read\ns3cret-c mail\n');
  assert.match(await daemon.reload(), /nothing was reloaded.* line 2 of /);
  assert.deepEqual(await known(), [403, 401, 401, 401]);
  assert.equal(runToEnd(['check', '--config', config]).status, 2);

  writeFileSync(file, 's3cret-b mail read\n');
  await daemon.reload();
  assert.deepEqual(await known(), [401, 403, 401, 401]);

  writeFileSync(file, '# all revoked\n');
  await daemon.reload();
  assert.deepEqual(await known(), [401, 401, 401, 401]);
  assert.doesNotMatch(daemon.log, /s3cret/);
});
