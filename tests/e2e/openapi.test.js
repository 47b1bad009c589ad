import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';

import { Validator } from '@seriousme/openapi-schema-validator';
import Ajv from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';

import { runToEnd, startBoth, startDaemon, until } from './support/harness.js';

const source = readFileSync('http/api/openapi.json', 'utf8');
const api = JSON.parse(source);

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));

// The document leaves objects open, so that clients survive new fields. Here they are closed.
// A part of a larger schema stays open, since it cannot see its siblings' fields.
function closed(schema, isPart = false) {
  const copy = { ...schema };
  const lists = ['allOf', 'anyOf', 'oneOf'].filter((key) => schema[key]);
  for (const key of lists) copy[key] = schema[key].map((part) => closed(part, true));
  if (schema.$ref) copy.$ref = schema.$ref.replace('#/components/schemas/', '');
  if (schema.items) copy.items = closed(schema.items);
  if (schema.properties) copy.properties = mapValues(schema.properties, closed);
  if (!isPart && (schema.$ref || schema.properties || lists.length > 0)) {
    copy.unevaluatedProperties = false;
  }
  return copy;
}

function newCheck(options) {
  const ajv = addFormats(new Ajv({ strictTypes: false, inlineRefs: false, ...options }));
  for (const [name, schema] of Object.entries(api.components.schemas)) {
    ajv.addSchema(closed(schema, true), name);
  }
  const compiled = new Map();
  return (schema, value) => {
    const key = JSON.stringify(schema);
    if (!compiled.has(key)) compiled.set(key, ajv.compile(closed(schema)));
    const validate = compiled.get(key);
    assert.ok(validate(value), `${JSON.stringify(validate.errors)} in ${JSON.stringify(value)}`);
  };
}
const checkValue = newCheck({});
const checkText = newCheck({ coerceTypes: 'array' });

function resolved(item) {
  const [, , kind, name] = item.$ref?.split('/') ?? [];
  return kind ? api.components[kind][name] : item;
}

function checkBody({ content }, contentType, text) {
  const type = contentType.split(';')[0];
  assert.ok(content[type], `${type} is not described`);
  const values =
    type === 'application/x-ndjson'
      ? text
          .trim()
          .split('\n')
          .map((line) => JSON.parse(line))
      : [type === 'application/json' ? JSON.parse(text) : text];
  for (const value of values) checkValue(content[type].schema ?? {}, value);
}

function checkParameters(parameters, values) {
  for (const { name, required, schema } of parameters) {
    if (required || name in values) checkText(schema, values[name]);
  }
  for (const name of Object.keys(values)) {
    assert.ok(
      parameters.some((known) => known.name === name),
      `${name} is not described`,
    );
  }
}

const operations = Object.entries(api.paths).flatMap(([path, { parameters = [], ...methods }]) =>
  Object.entries(methods).map(([method, operation]) => ({
    ...operation,
    path,
    method: method.toUpperCase(),
    parameters: [...parameters, ...(operation.parameters ?? [])].map(resolved),
  })),
);

const DEFAULT_STATUSES = [401, 403, 413, 431, 503, 507];

// Calls operations by their id, and notes each status in `seen`. A string body is JSON Lines.
function newCaller(daemon, seen = new Set()) {
  return async (id, status, values = {}, body = undefined) => {
    const { method, path, parameters, requestBody, responses } = operations.find(
      ({ operationId }) => operationId === id,
    );
    const valuesIn = (place) =>
      Object.fromEntries(
        parameters
          .filter((parameter) => parameter.in === place && parameter.name in values)
          .map(({ name }) => [name, values[name]]),
      );
    const type = typeof body === 'string' ? 'application/x-ndjson' : 'application/json';
    const text = typeof body === 'string' ? body : JSON.stringify(body);
    if (status < 300) {
      checkParameters(parameters, values);
      if (body !== undefined || requestBody?.required) checkBody(requestBody, type, text);
    }
    const target = path.replace(/{(\w+)}/, (_, name) => encodeURIComponent(values[name] ?? 'x'));
    const query = new URLSearchParams(valuesIn('query'));
    const reply = await daemon.request(method, `${target}?${query}`, text, valuesIn('header'));
    assert.equal(reply.status, status, `${id}: ${reply.text}`);

    const key = DEFAULT_STATUSES.includes(status) ? 'default' : status;
    assert.ok(responses[key], `${id} does not describe ${status}`);
    const response = resolved(responses[key]);
    checkBody(response, reply.headers['content-type'], reply.text);
    for (const [name, { required }] of Object.entries(response.headers ?? {})) {
      assert.ok(!required || reply.headers[name.toLowerCase()], `${id} lacks ${name}`);
    }
    seen.add(`${id} ${key}`);
    return reply.body || reply.text;
  };
}

test('the daemon serves a valid document of its own version', async (t) => {
  const daemon = await startDaemon(t);
  assert.equal((await daemon.request('GET', '/openapi.json')).text, source);
  assert.deepEqual(await new Validator().validate(JSON.parse(source)), { valid: true });
  assert.equal(runToEnd(['--version']).stdout, `laterd ${api.info.version}\n`);
  assert.equal(new Set(operations.map(({ operationId }) => operationId)).size, operations.length);
});

test('the document has the routes of the route table, and no others', () => {
  const [, table] = /routes\[\] = {(.*?)\n};/s.exec(readFileSync('http/api/api.c', 'utf8'));
  assert.deepEqual(
    operations.map(({ method, path }) => `${method} ${path.replace(/{\w+}/g, '*')}`).sort(),
    [...table.matchAll(/"(\w+)",\s*"([^"]+)"/g)].map(([, verb, path]) => `${verb} ${path}`).sort(),
  );
});

test('a field that the document does not name fails the check', async (t) => {
  const { daemon, url } = await startBoth(t);
  const job = await daemon.run({ url });
  const check = (value) => checkValue({ $ref: '#/components/schemas/Job' }, value);
  check(job);
  const [attempt] = job.history;
  for (const more of [{ odd: 1 }, { retry: { odd: 1 } }, { history: [{ ...attempt, odd: 1 }] }]) {
    assert.throws(() => check({ ...job, ...more }), /"unevaluatedProperty":"odd"/);
  }
});

async function callJobs(call, url) {
  const job = {
    id: 'a/b',
    url,
    delay: '1h',
    payload: { any: [1] },
    method: 'PUT',
    headers: { Key: 'value' },
    tags: ['tag'],
    timeout: 5,
    retry: { max_attempts: 3, min_delay: '1s', max_delay: '1m' },
    expires_after: '1d',
  };
  const id = { id: job.id };
  await call('createJob', 201, {}, job);
  await call('createJob', 200, {}, { ...job, on_conflict: 'keep' });
  await call('createJob', 409, {}, { ...job, delay: '2h' });
  await call('createJob', 413, {}, { url, body: 'x'.repeat(2 ** 20 + 1) });
  await call('getJob', 200, id);
  await call('changeJob', 200, id, { shift: '-5m', body: 'text' });
  await call('changeJob', 200, id, { delay_ms: 3_600_000, body_base64: 'AP8=' });
  await call('changeJob', 404, {}, { delay: 1 });
  await call('getTimeline', 200, { queue: 'default', step: '1h' });
  await call('retryJob', 200, id);
  await call('getJob', 200, { ...id, wait: '60s' });
  await call('changeJob', 409, id, { delay: 1 });
  await call('cancelJob', 409, id);
  await call('cancelJob', 200, { id: 'early', remember: '1h' });
  await call('retryJob', 409, { id: 'early' });

  const later = { url, delay: '1h', payload: null, retry: { delays: ['1s', 2] } };
  await call('createJobs', 200, {}, [
    { ...later, id: 7 },
    { ...later, id: job.id },
  ]);
  await call('createJobs', 200, {}, `${JSON.stringify(later)}\n`.repeat(2));
  const filters = { queue: 'default', state: 'scheduled', order: 'desc', limit: 1 };
  const page = await call('listJobs', 200, filters);
  await call('listJobs', 200, { ...filters, cursor: page.next_cursor });
  await call('listJobs', 200, { tag: 'tag', from: 1e9, to: new Date().toISOString() });
  await call('cancelJobs', 200, {}, { ids: [7], state: ['scheduled'] });
  await call('retryJobs', 200, {}, { queue: 'default' });
}

async function callDeadLetters(call, url) {
  const id = { id: 'dead' };
  await call('createJob', 201, {}, { ...id, url: `${url}/down`, retry: { max_attempts: 1 } });
  await call('getJob', 200, { ...id, wait: '60s' });
  const [{ queue, endpoint, error }] = (await call('getDeadLetters', 200, { q: 'dead' })).groups;
  const group = { queue, endpoint, error };
  await call('listJobs', 200, { ...group, retrying: false });
  await call('retryJobs', 200, {}, { ...group, url, headers: { Key: null }, dry_run: true });
  await call('deleteJobs', 200, {}, { ...group, q: 'dead', dry_run: true });
  await call('retryJob', 409, id, { url, payload: 1, if_state: 'expired' });
  await call('cancelJob', 200, { ...id, erase: true });
}

async function callQueues(call, url) {
  const name = { name: 'mail' };
  await call('setQueue', 200, name, { url, concurrency: 2, rate: '30/m', timeout: '5s' });
  await call('changeQueue', 200, name, { paused: true, rate: null, headers: { Key: 'value' } });
  await call('getQueue', 200, name);
  await call('listQueues', 200);
  await call('claimJobs', 409, name);
  await call('deleteQueue', 200, name);
  await call('deleteQueue', 409, { name: 'default' });
}

async function callPull(call) {
  const name = { name: 'work' };
  await call('setQueue', 200, name, { pull: true });
  const claim = async (id) => {
    await call('createJob', 201, {}, { id, queue: 'work', payload: 1 });
    const { jobs } = await call('claimJobs', 200, name, { limit: 1, lease: '1h', wait: '60s' });
    return [{ id }, { lease_id: jobs[0].lease_id }];
  };
  const [id, lease] = await claim('acked');
  await call('cancelJob', 202, id);
  await call('extendLease', 200, id, { ...lease, lease: '2h' });
  await call('ackJob', 200, id, lease);
  for (const report of ['ackJob', 'nackJob', 'extendLease']) {
    await call(report, 409, id, lease);
    await call(report, 404, {}, lease);
  }
  const [other, its] = await claim('nacked');
  await call('nackJob', 200, other, { ...its, delay: '1h', error: 'no', retry: true });
  await claim('held');
}

async function callSchedules(call, url) {
  const [name, after] = ['report', '2030-01-01T00:00:00Z'];
  const job = { url, payload: {} };
  await call('setSchedule', 200, { name, after }, { cron: '@yearly', timezone: 'Asia/Tokyo', job });
  await call('setSchedule', 200, { name: 'often' }, { every: '100ms', overlap: 'allow', job });
  await until(async () => (await call('getSchedule', 200, { name: 'often' })).last_job_id);
  await call('changeSchedule', 200, { name: 'often' }, { paused: true, missed: 'skip' });
  await call('changeSchedule', 404, {}, { paused: true });
  const bounds = { start_at: after, end_at: '2040-01-01T00:00:00Z' };
  await call('changeSchedule', 200, { name }, { jitter: '5m', overlap: 'replace', ...bounds });
  await call('runSchedule', 201, { name: 'often' });
  await call('runSchedule', 404, {});
  await call('listSchedules', 200, { limit: 1, after });
  await call('deleteSchedule', 200, { name });
}

async function callSetsAndBackup(call) {
  const range = ['ZRANGE', 'board', 0, -1, 'WITHSCORES'];
  await call('runCommand', 200, {}, ['ZADD', 'board', 10, 'ada']);
  await call('runCommand', 200, { 'Upstash-Encoding': 'base64' }, range);
  await call('runPipeline', 200, {}, [range, ['ZSCORE', 'board', 'lin'], ['NONE']]);
  await call('importAll', 200, {}, await call('exportAll', 200));
  await call('importAll', 200, {}, readFileSync('tests/fixtures/export.jsonl', 'utf8'));
  await call('exportAll', 200);
}

async function callNode(call, url) {
  const down = { url: `${url}/down`, retry: { min_delay: '1h' } };
  await call('createJobs', 200, {}, Array(5).fill(down));
  await until(async () => (await call('getStats', 200)).backed_off.length > 0);
  for (const id of ['getMetrics', 'getOpenApi', 'getDashboard', 'getHealth', 'getReadiness']) {
    await call(id, 200);
  }
  for (const file of ['app.js', 'style.css', 'icon.svg']) {
    await call('getDashboardFile', 200, { file });
  }
}

async function callWrongly(call) {
  for (const { operationId: id, parameters, requestBody, responses } of operations) {
    const key = parameters.find((parameter) => parameter.in === 'query')?.name;
    if (requestBody) await call(id, 400, {}, '[');
    else if (key) await call(id, 400, { [key]: '\0' });
    if (responses[404] && !requestBody?.required) await call(id, 404);
  }
}

test('every operation answers as described, with every status described', async (t) => {
  const { daemon, url } = await startBoth(t, (response, arrival) =>
    response.writeHead(arrival.url === '/down' ? 503 : 200).end(),
  );
  const seen = new Set();
  const call = newCaller(daemon, seen);
  for (const part of [callJobs, callQueues, callPull, callSchedules, callSetsAndBackup, callNode]) {
    await part(call, url);
  }
  await callDeadLetters(call, url);
  await callWrongly(call);
  const unseen = operations
    .flatMap(({ operationId, responses }) =>
      Object.keys(responses).map((key) => `${operationId} ${key}`),
    )
    .filter((key) => !key.endsWith('default') && !seen.has(key));
  assert.deepEqual(unseen, []);
});

test('an operation needs a token unless the document says otherwise', async (t) => {
  const daemon = await startDaemon(t, ['--token', 'full', '--read-token', 'read']);
  const call = newCaller(daemon);
  for (const { operationId, security = api.security } of operations) {
    await call(
      operationId,
      security.length > 0 ? 401 : 200,
      operationId === 'getDashboardFile' ? { file: 'app.js' } : {},
    );
  }
  daemon.token = 'read';
  await call('exportAll', 403);
  await call('importAll', 403);
  await call('runCommand', 403, {}, ['DEL', 'board']);
});

test('a webhook is as described', async (t) => {
  const { daemon, url, arrivals } = await startBoth(t);
  const { parameters, requestBody } = api.webhooks.delivery.post;
  for (const body of [{ payload: { order: 1 } }, { body: 'text' }, { body_base64: 'AP8=' }]) {
    await daemon.run({ url, ...body });
  }
  assert.equal(arrivals.length, 3);
  for (const { method, headers, body } of arrivals) {
    assert.equal(method, 'POST');
    const own = Object.entries(headers).filter(([name]) => /^(webhook|laterd)-/.test(name));
    checkParameters(parameters, Object.fromEntries(own));
    checkBody(requestBody, headers['content-type'], body.toString());
  }
});
