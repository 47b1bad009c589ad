// The daemon asks the kernel for short time slices, and keeps what the operator has chosen.
import assert from 'node:assert/strict';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { getPriority } from 'node:os';
import { test } from 'node:test';

import { embeddedOnly, startDaemon } from './support/harness.js';

const [OTHER, BATCH] = [0, 3];

function schedulingOf(task) {
  const stat = readFileSync(`${task}/stat`, 'utf8');
  const [, name, rest] = /\((.*)\) (.*)/.exec(stat);
  const fields = rest.split(' ').map(Number);
  const details = existsSync(`${task}/sched`) ? readFileSync(`${task}/sched`, 'utf8') : '';
  const slice = /^se\.slice\s*:\s*(\d+)/m.exec(details)?.[1];
  return { name, nice: fields[16], policy: fields[38], slice: slice && Number(slice) };
}

// The loop, and the other threads that a due job passes through.
async function threadsUnder(t, wrapper) {
  const { pid } = (await startDaemon(t, ['--send-threads', '1'], { wrapper })).child;
  const threads = readdirSync(`/proc/${pid}/task`)
    .map((id) => schedulingOf(`/proc/${pid}/task/${id}`))
    .filter(({ name }) => /-(commit|send)$/.test(name));
  assert.equal(threads.length, 2);
  return [schedulingOf(`/proc/${pid}`), ...threads];
}

test('threads get short slices where the kernel has them, and stay nice', embeddedOnly, async (t) => {
  const [major, minor] = readFileSync('/proc/sys/kernel/osrelease', 'utf8').split('.', 2);
  const hasSlices = major * 1000 + parseInt(minor) >= 6012;
  for (const { nice, policy, slice } of await threadsUnder(t, ['nice', '-n', '3'])) {
    assert.deepEqual([nice, policy], [Math.min(19, getPriority() + 3), OTHER]);
    if (hasSlices && slice) assert.equal(slice, 400_000);
  }
});

test('another scheduling policy is left alone', embeddedOnly, async (t) => {
  for (const { policy, slice } of await threadsUnder(t, ['chrt', '--batch', '0'])) {
    assert.equal(policy, BATCH);
    assert.notEqual(slice, 400_000);
  }
});
