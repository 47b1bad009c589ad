// The typed client of docs/clients.md, generated from the running daemon's description.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { symlinkSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';

import { newFolder, shippedOnly, startBoth } from './support/harness.js';
import { programOf } from './support/pages.js';

// It runs after the page's program, with that one's client.
const MORE = `
const id = 'user/234 é?';
await laterd.POST('/v1/jobs', { body: { id, url: RECEIVER, delay_ms: 50, payload: [1] } });
const sent = await laterd.GET('/v1/jobs/{id}', { params: { path: { id }, query: { wait: '60s' } } });
const late = await laterd.DELETE('/v1/jobs/{id}', { params: { path: { id } } });
console.log(sent.data?.state, sent.data?.history?.[0]?.status, late.error?.error.code);

export function onlyCompiled() {
  // Fields that have defaults may be left out.
  laterd.PUT('/v1/schedules/{name}', { params: { path: { name: 's' } }, body: { cron: '@daily', job: { url: RECEIVER } } });
  laterd.POST('/v1/queues/{name}/claim', { params: { path: { name: 'q' } }, body: {} });
  // @ts-expect-error
  laterd.GET('/v1/job');
  // @ts-expect-error
  laterd.POST('/v1/jobs', { body: { url: RECEIVER, on_conflict: 'ignore' } });
  // @ts-expect-error
  return sent.data?.state === 'done';
}
`;

test('a client generated from /openapi.json schedules, cancels and polls', shippedOnly, async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const cwd = newFolder();
  symlinkSync(resolve('node_modules'), `${cwd}/node_modules`);
  const node = async (...args) => {
    const options = { cwd, env: { ...process.env, no_proxy: '*' } };
    const ending = await promisify(execFile)(process.execPath, args, options).catch((it) => it);
    assert.equal(ending.code, undefined, ending.stdout + ending.stderr);
    return ending.stdout;
  };
  const program = programOf('docs/clients.md', 'ts', daemon, url);
  writeFileSync(`${cwd}/order.mts`, program + MORE.replaceAll('RECEIVER', `'${url}'`));

  await node('node_modules/.bin/openapi-typescript', `${daemon.url}/openapi.json`, '-o', 'laterd.d.ts');
  const flags = '--strict --module nodenext --target es2022 --skipLibCheck'.split(' ');
  await node('node_modules/.bin/tsc', ...flags, '--typeRoots', 'none', 'order.mts');
  const printed = await node('order.mjs');
  assert.equal(printed, 'scheduled\ncancelled\ncancelled\nsucceeded 200 already_finished\n');
  assert.deepEqual(
    arrivals.map(({ id, body }) => [id, `${body}`]),
    [['user/234 é?', '[1]']],
  );
});
