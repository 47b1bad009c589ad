// The programs of docs/clients.md.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { test } from 'node:test';

import { newFolder, startBoth } from '../e2e/support/harness.js';
import { programOf } from '../e2e/support/pages.js';

for (const [language, file, command, ...args] of [
  ['js', 'order.mjs', 'node'],
  ['python', 'order.py', 'python3'],
  ['go', 'order.go', 'go', 'run'],
  ['java', 'Order.java', 'java'],
])
  test(`${file} schedules, cancels and polls`, async (t) => {
    const { daemon, url } = await startBoth(t);
    const options = { cwd: newFolder(), env: { ...process.env, no_proxy: '*' } };
    writeFileSync(`${options.cwd}/${file}`, programOf('docs/clients.md', language, daemon, url));
    const printed = execFileSync(command, [...args, file], options);
    assert.equal(`${printed}`, 'scheduled\ncancelled\ncancelled\n');
    const job = (await daemon.get('order-1042')).body;
    assert.deepEqual([job.url, job.payload], [`${url}/expire`, { order: 1042 }]);
    assert.equal(Date.parse(job.run_at) - Date.parse(job.created_at), 30 * 60_000);
  });
