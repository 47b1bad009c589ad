// Each client sends a job the way it does by default.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';

import { startBoth } from '../e2e/support/harness.js';

const python =
  'import sys, urllib.request as u; print(u.urlopen(sys.argv[1], sys.stdin.buffer.read()).status, end="")';
const node =
  "import { buffer } from 'stream/consumers'; process.stdout.write(`${(await fetch(process.argv[1], { method: 'POST', body: await buffer(process.stdin) })).status}`)";

for (const [name, command, ...args] of [
  ['curl', 'curl', '-so/dev/null', '-w%{http_code}', '-d@-'],
  ['curl, offering HTTP/2', 'curl', '--http2', '-so/dev/null', '-w%{http_code}', '-XPOST', '-T-'],
  ["Node's fetch", 'node', '--input-type=module', '-e', node],
  ["Python's urllib", 'python3', '-c', python],
  ["Java's HttpClient", 'java', 'tests/clients/Create.java'],
])
  test(name, async (t) => {
    const { daemon, url, arrivals } = await startBoth(t);
    for (const [id, size] of Object.entries({ small: 1, large: 500_000 })) {
      const payload = `{"n": 12345678901234567890, "text": "${'é'.repeat(size)}"}`;
      const input = `{"id": "${id}", "url": "${url}", "payload": ${payload}}`;
      const env = { ...process.env, no_proxy: '*' };
      assert.equal(
        `${execFileSync(command, [...args, `${daemon.url}/v1/jobs`], { input, env })}`,
        '201',
      );
      await daemon.ended(id);
      assert.equal(`${arrivals.at(-1).body}`, payload);
    }
  });
