import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { Redis } from '@upstash/redis';

import { newFolder, newRandom, startDaemon, storeKind, times } from './support/harness.js';
import { blocksOf, examplesOf } from './support/pages.js';
import { startRedis } from './support/redis.js';
import { ALL_KEYS, newCommand } from './support/set_commands.js';

const pipeline = async (daemon, commands) =>
  (await daemon.post('/v1/zset/pipeline', commands)).body;
const send = (daemon, ...words) => daemon.post('/v1/zset', words);

// The two word their errors differently.
const CAUSES = {
  arity: /wrong number/,
  syntax: /syntax error/,
  options: /not compatible/,
  pairs: /INCR .* single/,
  float: /not a (valid )?float/,
  text: /valid string range/,
  integer: /not an integer|out of range|greater than 0|negative|at least 1/,
  nan: /NaN/,
  unknown: /unknown/,
};
const causeOf = (error) => Object.keys(CAUSES).find((cause) => CAUSES[cause].test(error)) ?? error;

function comparable([name], { result, error }) {
  if (error) return { cause: causeOf(error), prefix: error.slice(0, 4) };
  if (name === 'ZRANDMEMBER') return Array.isArray(result) ? result.length : typeof result;
  // The sign of a zero can differ when one command both adds it and converts the set.
  return JSON.stringify(result).replaceAll('"-0"', '"0"').replace('"listpack"', '"ziplist"');
}

async function compare(daemon, redis, commands) {
  const [ours, theirs] = await Promise.all([pipeline(daemon, commands), redis.pipeline(commands)]);
  commands.forEach((command, i) => {
    const reply = theirs[i] instanceof Error ? { error: theirs[i].message } : { result: theirs[i] };
    const story = JSON.stringify({ command, ours: ours[i], theirs: reply }).slice(0, 2000);
    assert.deepEqual(comparable(command, ours[i]), comparable(command, reply), story);
  });
}

const endless = ([name, ...words]) =>
  name === 'ZRANDMEMBER' && words.includes('-9223372036854775807');

// A store on Redis packs as that Redis does.
for (const entries of storeKind === 'embedded' ? [128, 0, 4096] : [128])
  test(`20,000 commands get Redis's answers, over crashes, with up to ${entries} members packed`, async (t) => {
    const redis = await startRedis(t, ['save ""', `zset-max-listpack-entries ${entries}`]);
    const smallLog = ['--segment-size', '64KiB', '--max-payload', '1KiB'];
    const daemon = await startDaemon(t, [...smallLog, '--zset-max-ziplist-entries', `${entries}`]);
    const random = newRandom(entries);
    const everything = ALL_KEYS.flatMap((key) => [
      ['ZRANGE', key, 0, -1, 'WITHSCORES'],
      ['OBJECT', 'ENCODING', key],
    ]);
    for (let round = 1; round <= 40; round++) {
      const commands = times(500, () => newCommand(random)).filter((command) => !endless(command));
      await compare(daemon, redis, commands);
      if (round % 5 === 0) await daemon.crash();
      await compare(daemon, redis, everything);
    }
  });

test('a negative zero is kept as Redis keeps it', async (t) => {
  const [redis, daemon] = [await startRedis(t), await startDaemon(t)];
  const commands = ['a', 'x'.repeat(65), 'b'].map((member) => [
    'ZADD',
    'k',
    member.length === 1 ? '-0' : 1,
    member,
  ]);
  commands.push(['ZMSCORE', 'k', 'a', 'b']);
  assert.deepEqual(
    (await pipeline(daemon, commands)).map(({ result }) => result),
    await redis.pipeline(commands),
  );
});

test('@upstash/redis works, with and without its pipelining', async (t) => {
  const daemon = await startDaemon(t);
  for (const enableAutoPipelining of [true, false]) {
    const redis = new Redis({ url: `${daemon.url}/v1/zset`, token: 'any', enableAutoPipelining });
    const members = ['ada', 'OK', 'é😀', { id: 1 }].map((member, score) => ({ member, score }));
    assert.equal(await redis.zadd('board', ...members), 4);
    assert.equal(await redis.zincrby('board', 2.5, 'ada'), 2.5);
    assert.deepEqual(await redis.zrange('board', 0, -1, { rev: true, withScores: true }), [
      { id: 1 },
      3,
      'ada',
      2.5,
      'é😀',
      2,
      'OK',
      1,
    ]);
    assert.equal(await redis.zscore('board', 'nobody'), null);
    await assert.rejects(redis.zincrby('board', 'x', 'ada'), /not a valid float/);
    assert.deepEqual(await redis.pipeline().zcard('board').zpopmin('board').del('board').exec(), [
      4,
      ['OK', 1],
      1,
    ]);
  }
});

test('random members are members, distinct when asked, and not always the same', async (t) => {
  const daemon = await startDaemon(t);
  await send(daemon, 'ZADD', 'k', ...times(200, (i) => [i, `m${i}`]).flat());
  const seen = new Set();
  for (const { result } of await pipeline(
    daemon,
    times(50, () => ['ZRANDMEMBER', 'k', 100, 'WITHSCORES']),
  )) {
    const members = times(100, (i) => result[2 * i]);
    assert.deepEqual(
      members,
      times(100, (i) => `m${result[2 * i + 1]}`),
    );
    assert.equal(new Set(members).size, 100);
    members.forEach((member) => seen.add(member));
  }
  assert.equal(seen.size, 200);
});

test('what is malformed or over a limit gets an error as a string, and changes nothing', async (t) => {
  const limits = [
    '--zset-max-members',
    '5000',
    '--zset-max-size',
    '256KiB',
    '--zset-max-memory',
    '2MiB',
  ];
  const daemon = await startDaemon(t, limits);
  const add = (key, from, count, pad = '') => [
    'ZADD',
    key,
    ...times(count, (i) => [i, pad + (from + i)]).flat(),
  ];
  for (const command of [
    add('big', 0, 4000),
    add('big', 4000, 4000),
    ...times(3, (i) => add('wide', i * 5, 5, 'x'.repeat(30_000))),
  ])
    assert.equal((await daemon.post('/v1/zset', command)).status, 200);
  for (const [body, cause] of [
    ['["ZADD"', /not valid JSON/],
    [{}, /list of strings/],
    [[], /list of strings/],
    [['ZADD', 'big', null, 'a'], /list of strings/],
    [['GET', 'big'], /unknown command "GET"/],
    [['ZADD', 'big', 1, 'new', 'x', 'other'], /"x" is not a valid float/],
    [['ZADD', 'k'.repeat(1025), 1, 'a'], /key/],
    [['ZADD', 'big', 1, 'x'.repeat(32_769)], /member/],
    [add('big', 9000, 5001), /--zset-max-members/],
    [['ZRANGE', 'big', 0, -1], /--zset-max-members/],
    [['ZREMRANGEBYRANK', 'big', 1, -1], /--zset-max-members/],
    [['ZUNIONSTORE', 'big', 2, 'big', 'wide'], /--zset-max-members/],
    [['ZRANDMEMBER', 'big', '-9223372036854775807'], /--zset-max-members/],
    [['ZINTERCARD', 3, 'big', 'big', 'big'], /--zset-max-members/],
  ]) {
    const reply = await daemon.post('/v1/zset', body);
    assert.equal(reply.status, 400, reply.text);
    assert.match(reply.body.error, new RegExp(`^ERR .*${cause.source}`));
  }
  if (storeKind !== 'embedded') return; // Redis has its own limits on bytes.

  assert.match((await send(daemon, 'ZPOPMIN', 'wide', 15)).body.error, /--zset-max-size/);
  const wide = ['ZRANGE', 'wide', 0, 4];
  const replies = await pipeline(daemon, [
    7,
    ['ZCARD', 'big'],
    ['ZCARD', 'wide'],
    wide,
    wide,
    ['DEL', 'big'],
  ]);
  assert.deepEqual(
    replies.map(({ result }) => result?.length ?? result),
    [undefined, 8000, 15, 5, 5, undefined],
  );

  let reply;
  for (let i = 0; (reply = await daemon.post('/v1/zset', add('more', i, 4000))).status === 200;)
    i += 4000;
  assert.deepEqual([reply.status, /^OOM .*--zset-max-memory/.test(reply.body.error)], [507, true]);
  assert.equal((await send(daemon, 'DEL', 'more', 'big', 'wide')).body.result, 3);
  await daemon.crash();
  assert.deepEqual((await send(daemon, 'ZADD', 'big', 1, 'a')).body, { result: 1 });
});

test('sets are apart from queues, and an export carries them', async (t) => {
  const [daemon, copy] = [await startDaemon(t), await startDaemon(t)];
  await daemon.create({ url: daemon.url, delay: '1h' });
  const keys = times(100, (i) => (i ? `é\n${i}` : 'default'));
  const members = (count) => times(count, (i) => [i ? i / 7 : '-inf', `"\0${i}`]).flat();
  await pipeline(
    daemon,
    keys.map((key, i) => ['ZADD', key, ...members(i ? i : 20_000)]),
  );
  const { text } = await daemon.request('GET', '/v1/export');
  assert.equal((await copy.post('/v1/import', text)).status, 200);
  assert.equal((await copy.post('/v1/import', text)).body.imported, 0);
  const everything = keys.map((key) => ['ZRANGE', key, 0, -1, 'WITHSCORES']);
  assert.deepEqual(await pipeline(copy, everything), await pipeline(daemon, everything));
  assert.deepEqual(
    [(await send(copy, 'ZCARD', 'default')).body.result, (await copy.counts()).scheduled],
    [20_000, 1],
  );
  const [example] = examplesOf('docs/sorted-sets.md', daemon);
  assert.match(await example(), /\{"result":\["lin","25","ada","10"\]\}/);
});

test("the docs' program builds against the installed libzset", () => {
  const prefix = newFolder();
  const env = {
    PATH: process.env.PATH,
    PKG_CONFIG_PATH: `${prefix}/lib/pkgconfig`,
    LD_LIBRARY_PATH: `${prefix}/lib`,
  };
  execFileSync('make', ['install-libzset', `PREFIX=${prefix}`, `BUILD=${prefix}/build`], { env });
  writeFileSync(`${prefix}/board.c`, blocksOf('docs/libzset.md', 'c')[0]);
  const [build] = blocksOf('docs/libzset.md', 'sh');
  for (const script of [build, build.replace('cc ', 'cc -static ')])
    assert.equal(
      execFileSync('sh', ['-ec', script], { cwd: prefix, env, encoding: 'utf8' }),
      'lin 25\nada 10\n',
    );
});
