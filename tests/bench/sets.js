// One large sorted set, over HTTP in laterd and over its own protocol in Redis.
import assert from 'node:assert/strict';

import { MILLION, digits, load, post, resp, serial } from './loads.js';
import { compare, report, shown } from './report.js';
import { startLaterd, startRedis, using } from './servers.js';

const COMMANDS = 30_000;
const SCORE = `1${digits(9)}`;
const NEXT = `member:${serial(9)}`;

const inLaterd = (laterd) => ({
  server: laterd,
  encode: (words) => post('/v1/zset', `["${words.join('","')}"]`),
  marks: { number: '"result":', list: '"result":["' },
  count: async () => (await laterd.call('POST', '/v1/zset', ['ZCARD', 'set'])).result,
});

const inRedis = (redis) => ({
  server: redis,
  encode: (words) => resp(...words),
  marks: { number: ':', list: '*10\r\n' },
  count: () => redis.number('ZCARD set'),
});

const run = (side, words, { reply = 'number', ...more } = {}) =>
  load(side.server, {
    request: side.encode(words),
    mark: side.marks[reply],
    marks: 1,
    count: COMMANDS,
    ...more,
  });

async function compareAt(size, sides) {
  const each = (measure) =>
    Object.fromEntries(Object.entries(sides).map(([name, side]) => [name, measure(side)]));
  for (const side of Object.values(sides)) {
    const pairs = Array(1000).fill([SCORE, NEXT]).flat();
    await run(side, ['ZADD', 'set', ...pairs], { count: size, each: 1000 });
    assert.equal(await side.count(), size);
  }
  const among = `among ${shown(size)} members`;
  const bytes = each((side) => [side.server.residentBytes() / size]);
  report(`Resident bytes for each ${among}`, bytes);

  // Members are numbered from 0, and each round adds or removes the last ones.
  const change = (words, by) => (side) => async () => {
    const before = await side.count();
    const rate = await run(side, words, { first: Math.min(before, before + by) });
    assert.equal(await side.count(), before + by);
    return rate;
  };
  const any = `member:${digits(Math.log10(size)).padStart(9, '0')}`;
  const range = ['ZRANGE', 'set', `10${digits(8)}`, '+inf', 'BYSCORE'];
  const works = {
    Adds: change(['ZADD', 'set', SCORE, NEXT], COMMANDS),
    Ranks: (side) => () => run(side, ['ZRANK', 'set', any]),
    'Ranges of ten': (side) => () => run(side, [...range, 'LIMIT', '0', '10'], { reply: 'list' }),
    Removals: change(['ZREM', 'set', NEXT], -COMMANDS),
  };
  for (const [name, work] of Object.entries(works))
    await compare(`${name} a second ${among}`, each(work));
}

export async function sets() {
  for (const size of [MILLION, 10 * MILLION]) {
    await using(startLaterd(), (laterd) =>
      using(startRedis(), (redis) =>
        compareAt(size, { laterd: inLaterd(laterd), Redis: inRedis(redis) }),
      ),
    );
  }
}
