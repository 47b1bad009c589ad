import assert from 'node:assert/strict';
import { test } from 'node:test';
import { CronExpressionParser } from 'cron-parser';

import { assertRefused, newRandom, startBoth, times } from './support/harness.js';

async function startPreviewer(t) {
  const { daemon, url } = await startBoth(t);
  const put = (cron, timezone, after) =>
    daemon.setSchedule(
      's',
      { cron, timezone, paused: true, job: { url } },
      after ? `?after=${after}` : '',
    );
  const runs = async (...what) => {
    const reply = await put(...what);
    assert.equal(reply.status, 200, reply.text);
    return reply.body.next_runs;
  };
  return { daemon, url, put, runs };
}

function newExpression({ below, pick }) {
  const field = (least, most, names = [], stepsFromStar = true) => {
    const from = least + below(most - least);
    const to = from + 1 + below(most - from);
    const word = (value) => (below(2) && names[value - least]) || value;
    const step = 2 + below(5);
    const forms = [word(from), `${word(from)},${word(to)}`, `${word(from)}-${word(to)}`];
    return pick(['*', '*', ...forms, `${from}-${to}/${step}`, stepsFromStar ? `*/${step}` : '*']);
  };
  return [
    ...(below(3) ? [] : [field(0, 59)]),
    field(0, 59),
    field(0, 23),
    below(2) ? '*' : field(1, 28, [], false),
    below(2) ? '*' : field(1, 12, 'jan FEB Mar apr may jun jul aug sep oct nov dec'.split(' ')),
    below(2) ? '*' : field(1, 7, 'mon TUE Wed thu fri sat'.split(' '), false),
  ].join(' ');
}

const DAY = 86_400_000;

const formats = {};

// Whether the zone's offset changes within a day of this moment.
function nearChange(timeZone, time) {
  formats[timeZone] ??= new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  const format = formats[timeZone];
  const offset = (at) => format.formatToParts(at).at(-1).value;
  return offset(time - DAY) !== offset(time + DAY);
}

for (const tz of [
  'UTC',
  'Europe/Berlin',
  'America/Santiago',
  'Australia/Lord_Howe',
  'Asia/Kathmandu',
])
  test(`runs in ${tz} agree with cron-parser, away from the days of a change`, async (t) => {
    const { runs } = await startPreviewer(t);
    const random = newRandom(tz.length);
    let compared = 0;
    for (let i = 0; i < 300; i++) {
      const cron = newExpression(random);
      const after = Date.UTC(2021, 0) + random.below(3 * 365 * DAY);
      const theirs = CronExpressionParser.parse(cron, { tz, currentDate: after });
      const expected = times(5, () => theirs.next().toISOString());
      const ours = await runs(cron, tz, after);
      if ([...ours, ...expected].some((time) => nearChange(tz, Date.parse(time)))) continue;
      assert.deepEqual(ours, expected, `${cron} after ${after}`);
      compared++;
    }
    assert.ok(compared > 250, `${compared}`);
  });

test('L and # agree with cron-parser', async (t) => {
  const { runs } = await startPreviewer(t);
  const { below, pick } = newRandom(5);
  for (let i = 0; i < 200; i++) {
    const weekday = below(7);
    const [day, days] = pick([
      ['L', '*'],
      [`${1 + below(28)},L`, '*'],
      ['L', `${weekday}`],
      ['*', `${weekday}L`],
      ['*', `${weekday}L,${(weekday + 1 + below(6)) % 7}L`],
      ['*', `${weekday}#${1 + below(5)}`],
    ]);
    const cron = `${below(60)} ${6 + below(12)} ${day} ${pick(['*', '*', '1-3', '*/2'])} ${days}`;
    const [tz, after] = [pick(['UTC', 'Europe/Berlin']), Date.UTC(2023, 0) + below(800) * DAY];
    const theirs = CronExpressionParser.parse(cron, { tz, currentDate: after });
    const expected = times(5, () => theirs.next().toISOString());
    assert.deepEqual(await runs(cron, tz, after), expected, `${cron} after ${after}`);
  }
});

test('CRON_TZ and @every go to the fields that are made for them', async (t) => {
  const { daemon, put } = await startPreviewer(t);
  const timesOf = ({ body }) => [body.cron, body.every, body.timezone];
  const paris = await put('CRON_TZ=europe/paris 0 9 * * *', undefined, '2027-01-01T00:00Z');
  assert.deepEqual(timesOf(paris), ['0 9 * * *', null, 'Europe/Paris']);
  assert.equal(paris.body.next_runs[0], '2027-01-01T08:00:00.000Z');
  const patched = await daemon.request('PATCH', '/v1/schedules/s', {
    cron: 'TZ=Asia/Tokyo @daily',
  });
  assert.deepEqual(timesOf(patched), ['@daily', null, 'Asia/Tokyo']);
  assert.deepEqual(timesOf(await put('@every 1h30m')), [null, '90m', 'UTC']);
  assert.equal((await put('CRON_TZ=Europe/Paris @daily', 'Europe/Paris')).status, 200);
  assertRefused(await put('CRON_TZ=Europe/Paris @daily', 'Asia/Tokyo'), 'cron');
});

test("day numbers that may be Quartz's are read as ever, with a warning", async (t) => {
  const { daemon, put } = await startPreviewer(t);
  for (const cron of ['0 0 12 ? * MON-FRI', '0 12 * * 1-5', '0 0 12 ? * 0-4', '0 0 0 ? * tue#2'])
    assert.deepEqual((await put(cron)).body.warnings, [], cron);
  for (const cron of ['0 0 12 ? * 6L', '0 12 ? * mon,4', '0 0 12 ? * 2-6'])
    assert.match((await put(cron)).body.warnings.join(), /Quartz.* day names/, cron);
  const { next_runs, warnings } = await daemon.read('/v1/schedules/s?after=2027-01-03T00:00Z');
  assert.deepEqual([next_runs[0], warnings.length], ['2027-01-05T12:00:00.000Z', 1]);
});

// The rules of docs/schedules.md, followed by reading the zone's clock each quarter of an hour.
function readingsAround(timeZone, from) {
  const format = new Intl.DateTimeFormat('sv', {
    timeZone,
    dateStyle: 'short',
    timeStyle: 'short',
  });
  return times(4 * 24 * 8, (i) => from + i * 900_000).map((at) => ({
    at,
    local: Date.parse(`${format.format(at)}Z`),
  }));
}

function runsByRule(readings, minute, hour) {
  const matches = (local) =>
    new Date(local).getUTCMinutes() === minute &&
    [new Date(local).getUTCHours(), '*'].includes(hour);
  let reached = readings[0].local;
  return readings.slice(1).flatMap(({ at, local }) => {
    const passed = times(Math.max(0, (local - reached) / 900_000), (i) => local - i * 900_000);
    reached = Math.max(reached, local);
    return (hour === '*' ? [local] : passed).some(matches) ? [new Date(at).toISOString()] : [];
  });
}

test('on the days of a change, fixed times run once and others keep their pace', async (t) => {
  const { runs } = await startPreviewer(t);
  for (const [zone, ...eves] of [
    ['Europe/Berlin', '2024-03-30T22:00Z', '2024-10-26T22:00Z'],
    ['America/Santiago', '2024-04-07T00:00Z', '2024-09-08T01:00Z'],
    ['Australia/Lord_Howe', '2024-04-06T13:00Z', '2024-10-05T13:00Z'],
  ])
    for (const eve of eves) {
      assert.ok(nearChange(zone, Date.parse(eve)));
      const readings = readingsAround(zone, Date.parse(eve));
      for (const hour of ['*', 23, 0, 1, 2, 3])
        for (const minute of [0, 15, 30, 45]) {
          const cron = `${minute} ${hour} * * *`;
          const expected = runsByRule(readings, minute, hour).slice(0, 5);
          assert.deepEqual(await runs(cron, zone, eve), expected, `${cron} in ${zone} from ${eve}`);
        }
    }
});

test('expressions are read as crontab reads them', async (t) => {
  const { runs } = await startPreviewer(t);
  for (const [cron, ...expected] of [
    ['@DAILY', '2027-01-02T00:00', '2027-01-03T00:00'],
    ['@weekly', '2027-01-03T00:00', '2027-01-10T00:00'],
    [' 0\t9  * * Saturday-sun ', '2027-01-02T09:00', '2027-01-03T09:00', '2027-01-09T09:00'],
    ['0 0 4 * 7', '2027-01-03T00:00', '2027-01-04T00:00', '2027-01-10T00:00'],
    ['0 0 */2 * 7', '2027-01-03T00:00', '2027-01-17T00:00'],
    ['0 50/5 1 ? * *', '2027-01-01T01:50', '2027-01-01T01:55', '2027-01-02T01:50'],
    ['0\u00a09\u202f*\u3000* *\u200b', '2027-01-01T09:00', '2027-01-02T09:00'],
    ['\u00a0@daily\u00a0', '2027-01-02T00:00'],
    ['0 0 L-2 * *', '2027-01-29T00:00', '2027-02-26T00:00'],
    ['0 0 LW * *', '2027-01-29T00:00', '2027-02-26T00:00', '2027-03-31T00:00'],
    ['0 0 15w 5,6,8 *', '2027-05-14T00:00', '2027-06-15T00:00', '2027-08-16T00:00'],
    ['0 0 1W 5 *', '2027-05-03T00:00'],
    ['0 0 31W * *', '2027-01-29T00:00', '2027-03-31T00:00', '2027-05-31T00:00'],
    ['0 0 ? * friL,Tuesday#2', '2027-01-12T00:00', '2027-01-29T00:00', '2027-02-09T00:00'],
    ['0 0 * 2 mon#5', '2044-02-29T00:00'],
    ['0 0 29 2 *', '2028-02-29T00:00', '2032-02-29T00:00'],
  ]) {
    const ours = await runs(cron, 'utc', '2027-01-01T00:00:00Z');
    assert.deepEqual(
      ours.slice(0, expected.length),
      expected.map((time) => `${time}:00.000Z`),
      cron,
    );
  }
  assert.equal(
    (await runs('0 9 1 7 *', 'europe/berlin', '2050-01-01T00:00Z'))[0],
    '2050-07-01T07:00:00.000Z',
  );
});

test('a bad expression or zone gets a 400 that names the part', async (t) => {
  const { put } = await startPreviewer(t);
  for (const [cron, part] of [
    ['', /0 fields/],
    ['* * * *', /4 fields/],
    ['0 0 0 * * * 2027', /7 fields/],
    ['60 * * * *', /minute "60"/],
    ['60 * * * * *', /second "60"/],
    ['*/90 * * * *', /minute .* step/],
    ['*/0 * * * *', /step/],
    ['1, * * * *', /minute ""/],
    ['0 22-2 * * *', /hour .* backwards/],
    ['0 0 L-31 * *', /day of month "L-31" .* last day/],
    ['0 0 32W * *', /day of month "32W"/],
    ['0 0 1-5W * *', /day of month "1-5W"/],
    ['0 0 30W 2 *', /never/],
    ['0 0 * sept *', /month "sept"/],
    ['0 0 * * 1#6', /day of week "1#6" .* #5/],
    ['0 0 * * L', /day of week "L" .* friL/],
    ['0 0 */30 * 1#2', /never/],
    ['cron(0 12 * * ? *)', /AWS/],
    ['0 12 ? * MON-FRI *', /AWS/],
    ['0 12 * * ? 2031', /AWS/],
    ['rate(5 minutes)', /AWS .*every/],
    ['0 0 12 ? * MON *', /Quartz/],
    ['H/15 * * * *', /Jenkins/],
    ['Mon *-*-* 09:00:00', /systemd/],
    ['0 9 * * * /usr/bin/report --all', /crontab/],
    ['CRON_TZ=Mars/Olympus 0 9 * * *', /zone "Mars\/Olympus"/],
    ['CRON_TZ=UTC', /0 fields/],
    ['@every', /@every DURATION/],
    ['@every 5ms', /100ms/],
    ['@every often', /./],
    ['0 0 30 2 *', /never/],
    ['@reboot', /short forms/],
  ]) {
    const reply = await put(cron);
    assertRefused(reply, 'cron');
    assert.match(reply.body.error.message, part);
  }
  for (const zone of ['', '+02:00', 'ABC3', '../zoneinfo/UTC', 'Europe', 'UTC\0', 5])
    assertRefused(await put('@daily', zone), 'timezone');
  assert.match((await put('@daily', 'Europe/Berlinn')).text, /did you mean \W+Europe\/Berlin/);
});

test("a job's run_at may be in a zone, by the same rules", async (t) => {
  const { daemon, url } = await startPreviewer(t);
  for (const [run_at, timezone, expected] of [
    ['2024-01-05 09:00', 'Asia/Kathmandu', '2024-01-05T03:15:00.000Z'],
    ['2024-03-31T02:30:00.5', 'Europe/Berlin', '2024-03-31T01:00:00.000Z'],
    ['2024-10-27T02:30:00.5', 'Europe/Berlin', '2024-10-27T00:30:00.500Z'],
    ['2024-10-27T02:30:00+01:00', 'Europe/Berlin', '2024-10-27T01:30:00.000Z'],
  ]) {
    const { body } = await daemon.create({ url, delay: '1h' });
    const moved = await daemon.request('PATCH', `/v1/jobs/${body.id}`, { run_at, timezone });
    assert.equal(moved.body.run_at, expected);
    assert.equal((await daemon.create({ url, run_at, timezone })).body.run_at, expected);
  }
  assertRefused(await daemon.create({ url, delay: 1, timezone: 'Mars' }), 'timezone');
});
