import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';

import { Webhook } from 'standardwebhooks';

import { assertRefused, startBoth, startDaemon, storeKind, times } from './support/harness.js';

const newSecret = () => `whsec_${randomBytes(24).toString('base64')}`;

test("a queue's signing secret", async (t) => {
  const [own, first, second] = times(3, newSecret);
  const flags = ['--signing-secret', own, '--log-level', 'debug'];
  const { daemon, url, arrivals } = await startBoth(t, undefined, flags);

  const verifies = ({ body, headers }, secret) =>
    headers['webhook-signature']
      .split(' ')
      .includes(
        new Webhook(secret).sign(
          headers['webhook-id'],
          new Date(headers['webhook-timestamp'] * 1000),
          body,
        ),
      );
  const signersOf = (id) => {
    const arrival = arrivals.findLast((it) => it.id === id);
    return [own, first, second].filter((secret) => verifies(arrival, secret));
  };
  const signers = async (queue, node = daemon) =>
    signersOf((await node.run({ url, queue, payload: { é: 1 } })).id);
  const set = (signing_secret) => daemon.setQueue('shop', { signing_secret });
  const put = (settings) => daemon.request('PUT', '/v1/queues/shop', settings);

  await t.test("takes the daemon's place, for jobs that were there too", async () => {
    await daemon.create({ id: 'earlier', url, queue: 'shop', delay: '1h' });
    assert.equal((await set(first)).body.signing_secret, '***');
    await daemon.setQueue('mail', { signing_secret: [second] });
    await daemon.post('/v1/jobs/earlier/retry');
    await daemon.ended('earlier');
    assert.deepEqual(signersOf('earlier'), [first]);
    assert.deepEqual(await Promise.all(['shop', 'mail', 'other'].map((it) => signers(it))), [
      [first],
      [second],
      [own],
    ]);
  });

  await t.test('rotates, with a mask for the one that stays', async () => {
    assert.deepEqual((await set([second, '***'])).body.signing_secret, ['***', '***']);
    assert.deepEqual(await signers('shop'), [first, second]);
    assertRefused(await set(['***']), 'signing_secret');
  });

  await t.test('outlasts a reply that is sent back, other changes and a crash', async () => {
    const shown = await daemon.read('/v1/queues/shop');
    assert.equal((await put({ ...shown, concurrency: 3 })).status, 200);
    assert.equal((await put({ ...shown, signing_secret: '***' })).status, 200);
    await daemon.setQueue('shop', { concurrency: 4 });
    assert.doesNotMatch(JSON.stringify(await daemon.read('/v1/queues')) + daemon.log, /whsec_/);
    await daemon.crash();
    assert.deepEqual(await signers('shop'), [first, second]);
  });

  await t.test('goes through an export, and a mask is not imported', async (t) => {
    const copy = await startDaemon(t, flags);
    const masked = await copy.post('/v1/import', {
      type: 'queue',
      name: 'a',
      signing_secret: '***',
    });
    assertRefused(masked, 'signing_secret');
    const { text } = await daemon.request('GET', '/v1/export');
    assert.equal((await copy.post('/v1/import', text)).status, 200);
    assert.deepEqual(await signers('shop', copy), [first, second]);
    assert.deepEqual(await signers('mail', copy), [second]);
  });

  await t.test('is refused if it is bad, without being quoted', async () => {
    const short = `whsec_${btoa('too short')}`;
    const long = `whsec_${'A'.repeat(600)}`;
    const bad = ['', 'hunter2hunter2hunter2', short, long, 7, {}, [], [null], [[first]]];
    for (const value of [...bad, `${first}\0`, [first, short], times(9, newSecret)]) {
      const reply = await set(value);
      assertRefused(reply, 'signing_secret');
      assert.doesNotMatch(reply.text, /hunter2|whsec_\w/);
    }
    assertRefused(await daemon.setQueue('new', { signing_secret: '***' }), 'signing_secret');
    assert.deepEqual(await signers('shop'), [first, second]);
  });

  await t.test('is in force at once, on every node', async (t) => {
    const other =
      storeKind === 'embedded' ? daemon : await startDaemon(t, [...flags, ...daemon.store]);
    for (const secret of [first, second, first]) {
      await set(secret);
      const found = await Promise.all(times(6, (i) => signers('shop', i % 2 ? other : daemon)));
      assert.deepEqual(found, Array(6).fill([secret]));
    }
  });

  await t.test('is cleared by null, and by a PUT without it', async () => {
    assert.equal((await set(null)).body.signing_secret, undefined);
    assert.deepEqual(await signers('shop'), [own]);
    await set(first);
    await put({});
    assert.deepEqual(await signers('shop'), [own]);
  });
});
