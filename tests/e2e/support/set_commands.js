// Makes sorted-set commands at random, one in six of them damaged.
import { times } from './harness.js';

const KEYS = ['a', 'b', 'c', 'd', '', 'é{x}'];
const LEX_KEYS = ['lex1', 'lex2']; // Their scores stay 0, or a range by text would be undefined.
const ODD_SCORES = [
  'inf',
  '-inf',
  '+inf',
  '-0',
  '0.1',
  '1e-7',
  '1e22',
  '9007199254740993',
  '0x10',
  '.5',
  '1e308',
];
const JUNK = [
  '',
  ' 1',
  '1 ',
  'nan',
  '1e999',
  '1e-999',
  '01',
  '+1',
  '-0',
  '1.5',
  '(',
  '[',
  'x',
  '-1',
  '0',
  '2',
  '99999999999999999999',
  '-9223372036854775807',
  'NX',
  'XX',
  'GT',
  'INCR',
  'REV',
  'BYSCORE',
  'LIMIT',
  'WITHSCORES',
  'WEIGHTS',
  'AGGREGATE',
  'COUNT',
  'MIN',
];

export const ALL_KEYS = [...KEYS, ...LEX_KEYS];

export function newCommand({ below, pick }) {
  const key = () => pick(KEYS);
  const anyKey = () => pick(ALL_KEYS);
  const member = () =>
    below(400) ? pick(['m', 'm', 'é', 'M\0']) + below(120) : pick(['', 'x'.repeat(65)]);
  const score = () => (below(5) ? below(40) - 10 : pick(ODD_SCORES));
  const bound = () => (below(6) ? pick(['', '(']) + score() : pick(['-inf', '+inf']));
  const text = () => (below(5) ? pick(['[', '(']) + member() : pick(['-', '+']));
  const rank = () => below(60) - 20;
  const maybe = (...words) => (below(3) ? [] : words);
  const some = (make) => times(1 + below(4), make);
  const limit = () => maybe('LIMIT', below(8) - 1, below(12) - 2);
  const scored = () => maybe('withscores');
  const sources = (weighed) => {
    const keys = some(anyKey);
    const weights = maybe('WEIGHTS', ...keys.map(score));
    return [
      keys.length,
      ...keys,
      ...(weighed ? [...weights, ...maybe('AGGREGATE', pick(['SUM', 'min', 'MAX']))] : []),
    ];
  };
  const range = () =>
    pick([
      () => [key(), rank(), rank(), ...maybe('REV')],
      () => [key(), bound(), bound(), 'BYSCORE', ...maybe('REV'), ...limit()],
      () => [pick(LEX_KEYS), text(), text(), ...maybe('rev'), 'BYLEX', ...limit()],
    ])();
  const options = () => ['NX', 'XX', 'GT', 'LT', 'CH'].filter(() => below(6) === 0);
  const pairs = (count, make = score) => times(count, () => [make(), member()]).flat();

  const onLexKey = below(12) === 0;
  if (onLexKey) return ['ZADD', pick(LEX_KEYS), ...pairs(1 + below(20), () => 0)];
  const words = pick([
    () => ['ZADD', key(), ...pairs(1 + below(60))],
    () => ['ZADD', key(), ...pairs(1 + below(60))],
    () => ['zadd', key(), ...options(), ...pairs(1 + below(30))],
    () => ['ZADD', key(), ...options(), 'INCR', ...pairs(1)],
    () => ['ZINCRBY', key(), score(), member()],
    () => [pick(['ZREM', 'ZMSCORE']), anyKey(), ...some(member)],
    () => [pick(['ZSCORE', 'ZRANK', 'ZREVRANK']), anyKey(), member()],
    () => [pick(['ZCARD', 'TYPE']), anyKey()],
    () => ['OBJECT', 'encoding', anyKey()],
    () => [pick(['ZCOUNT', 'ZCOUNT', 'ZREMRANGEBYSCORE']), key(), bound(), bound()],
    () => [pick(['ZLEXCOUNT', 'ZLEXCOUNT', 'ZREMRANGEBYLEX']), pick(LEX_KEYS), text(), text()],
    () => ['ZRANGE', ...range(), ...scored()],
    () => ['ZRANGE', ...range()],
    () =>
      below(3)
        ? ['ZREVRANGE', key(), rank(), rank(), ...scored()]
        : ['ZRANGESTORE', key(), ...range()],
    () => [
      pick(['ZRANGEBYSCORE', 'ZREVRANGEBYSCORE']),
      key(),
      bound(),
      bound(),
      ...scored(),
      ...limit(),
    ],
    () => [pick(['ZRANGEBYLEX', 'ZREVRANGEBYLEX']), pick(LEX_KEYS), text(), text(), ...limit()],
    () => ['ZREMRANGEBYRANK', anyKey(), below(60), rank()],
    () => [pick(['ZPOPMIN', 'ZPOPMAX']), anyKey(), ...maybe(below(5))],
    () => ['ZMPOP', ...sources(false), pick(['MIN', 'max']), ...maybe('COUNT', 1 + below(4))],
    () => ['ZRANDMEMBER', anyKey(), ...maybe(below(400) - 20, ...scored())],
    () => [pick(['ZUNION', 'ZINTER']), ...sources(true), ...scored()],
    () => [pick(['ZUNIONSTORE', 'ZINTERSTORE']), key(), ...sources(true)],
    () =>
      below(3)
        ? ['ZDIFF', ...sources(false), ...scored()]
        : ['ZDIFFSTORE', key(), ...sources(false)],
    () => ['ZINTERCARD', ...sources(false), ...maybe('LIMIT', below(9))],
    () => [below(8) ? 'EXISTS' : 'DEL', ...some(anyKey)],
  ])();
  const spared = /LEX/.test(words) ? 3 : 1;
  if (below(6) === 0)
    words.splice(spared + below(words.length), below(2), ...(below(3) ? [pick(JUNK)] : []));
  return words;
}
