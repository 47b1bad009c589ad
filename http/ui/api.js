// Calls to the daemon, the token that they carry, and the daemon's clock.

/**
 * @typedef {'scheduled'|'running'|'succeeded'|'failed'|'cancelled'|'expired'} State
 * @typedef {{started_at: string, duration_ms: number, status?: number, response?: string,
 *   error?: string}} Attempt
 * @typedef {{max_attempts?: number, min_delay?: string, max_delay?: string, delays?: string[],
 *   stop_on?: (number|string)[]}} Retry
 * @typedef {{url: string, headers: Record<string, string>, queue?: string}|false} Callback
 * @typedef {{reason: string, back_off?: BackOff}} Hold
 * @typedef {{id: string, state: State, queue: string|null, url: string|null, method?: string,
 *   headers?: Record<string, string>, tags?: string[], timeout?: string, retry?: Retry|null,
 *   key?: string, priority?: number, on_success?: Callback, on_failure?: Callback,
 *   debounce_max?: string, traceparent?: string, tracestate?: string, expires_after?: string,
 *   webhook_id?: string, run_at: string, created_at: string, started_at?: string,
 *   finished_at: string|null, attempts: number, history: Attempt[], position?: number,
 *   cancel_requested?: boolean, held_by?: Hold, waiting_for?: string}} Job
 * @typedef {{name: string, paused: boolean, pull: boolean, concurrency?: number|null,
 *   rate?: string|null, key_concurrency?: number|null, key_rate?: string|null, ordered?: boolean,
 *   counts: Record<State, number>, overdue_ms: number}} Queue
 * @typedef {{name: string, cron: string|null, every: string|null, timezone: string,
 *   paused: boolean, job: Pick<Job, 'queue'|'url'|'method'>, last_run_at: string|null,
 *   last_job_id: string|null, last_state: State|null, skipped_runs: number, next_runs: string[],
 *   last_failure: {job_id: string, error: string}|null, jitter: string|null,
 *   start_at: string|null, end_at: string|null, warnings: string[]}} Schedule
 * @typedef {{queue: string, endpoint: string, error: string, count: number, first_at: string,
 *   last_at: string, sample_id: string}} Group
 * @typedef {{groups: Group[], count: number, partial: boolean}} DeadLetters
 * @typedef {{scope: string, host: string, path?: string, last_status?: number, last_error?: string,
 *   next_probe_at: string, in_flight: number, for_ms: number}} BackOff
 * @typedef {{version: string, now: string, store: string, store_bytes: number, uptime_ms: number,
 *   window: string,
 *   recent: Record<'succeeded'|'failed'|'worst_lateness_ms', number[]>,
 *   backed_off: BackOff[]}} Stats
 * @typedef {{queues: string[], rights: string[]}} Scope
 * @typedef {{steps: {from: string, count: number}[], total: number}} Timeline
 * @typedef {Record<string, string|number|boolean|null|undefined>} Query
 */

/** @type {State[]} */
export const STATES = ['scheduled', 'running', 'succeeded', 'failed', 'cancelled', 'expired'];

const TOKEN_KEY = 'laterd-token';
const READ_TIMEOUT_MS = 30_000;
const SLICES_MAX = 10;
const COSTLY_REST_FACTOR = 20;
const COSTLY_REST_MAX_MS = 20_000;

let clock = { serverMs: Date.now(), readAt: performance.now() };
/** @type {Scope|undefined} */
let scope;
let changeCount = 0;

export class ApiError extends Error {
  /**
   * @param {number} status 0 if no reply came.
   * @param {string} message
   * @param {string} [code]
   * @param {string} [field]
   */
  constructor(status, message, code, field) {
    super(message);
    this.status = status;
    this.code = code;
    this.field = field;
  }
}

/** @type {(error: unknown, ...codes: string[]) => boolean} */
export const hasCode = (error, ...codes) =>
  error instanceof ApiError && codes.includes(error.code ?? '');

/** @returns {Scope|undefined} That of a token for some queues only, without their settings. */
export const tokenScope = () => scope;

/** @returns {boolean} */
export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;

/** @param {string|null} token */
export function setToken(token) {
  if (token === null) sessionStorage.removeItem(TOKEN_KEY);
  else sessionStorage.setItem(TOKEN_KEY, token);
}

/** @returns {number} The daemon's time in milliseconds, whatever the browser's clock says. */
export const now = () => Math.round(clock.serverMs + performance.now() - clock.readAt);

/**
 * @param {string} path
 * @param {Query} query Null and undefined values are left out.
 * @returns {string}
 */
export function withQuery(path, query) {
  const pairs = Object.entries(query).flatMap(([key, value]) =>
    value != null ? [`${key}=${encodeURIComponent(value)}`] : [],
  );
  return pairs.length > 0 ? `${path}?${pairs.join('&')}` : path;
}

/**
 * @param {number} status
 * @param {string} text
 * @returns {ApiError}
 */
function refusal(status, text) {
  try {
    const { code, message, field } = JSON.parse(text).error;
    const readOnly = 'Your token is read-only, so nothing was changed. Sign in with a full token.';
    return new ApiError(status, code === 'read_only' ? readOnly : message, code, field);
  } catch {
    const advice = `A proxy must pass all of ${new URL('.', location.href).pathname} on to it.`;
    return new ApiError(status, `The reply was HTTP ${status}, and not from laterd. ${advice}`);
  }
}

/**
 * Works on text, because parsing would alter a payload's numbers.
 * @param {string} method
 * @param {string} path Below /v1.
 * @param {string} [body]
 * @returns {Promise<{status: number, text: string}>}
 */
export async function exchange(method, path, body) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const reading = method === 'GET';
  let response, text;
  try {
    response = await fetch(`v1${path}`, {
      method,
      body,
      headers: token === null ? {} : { Authorization: `Bearer ${token}` },
      cache: 'no-store',
      signal: reading ? AbortSignal.timeout(READ_TIMEOUT_MS) : null,
    });
    text = await response.text();
  } catch {
    const advice = reading
      ? 'What you see may be out of date. Trying again…'
      : 'The change may or may not have been made; check before you repeat it.';
    throw new ApiError(0, `laterd cannot be reached. ${advice}`);
  } finally {
    if (!reading) changeCount++;
  }
  if (!response.ok) throw refusal(response.status, text);
  return { status: response.status, text };
}

/**
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export const call = async (method, path, body) =>
  JSON.parse((await exchange(method, path, body && JSON.stringify(body))).text);

/**
 * Also sets the clock.
 * @param {string} [window]
 * @returns {Promise<Stats|null>} Null with a scoped token, which gets no figures.
 */
export async function getStats(window) {
  const stats = await call('GET', withQuery('/stats', { window }));
  clock = { serverMs: Date.parse(stats.now), readAt: performance.now() };
  scope = stats.scope;
  return scope ? null : stats;
}

/**
 * A list that is searched comes in slices, which may be short or empty. This joins a few.
 * @param {'jobs'|'schedules'} kind
 * @param {Query} query
 * @param {number} wanted
 * @param {number} [slices] At most.
 * @returns {Promise<{items: any[], cursor: string|null}>}
 */
export async function getList(kind, query, wanted, slices = SLICES_MAX) {
  const items = [];
  let { cursor } = query;
  for (let slice = 0; slice < slices && items.length < wanted; slice++) {
    const limit = wanted - items.length;
    const page = await call('GET', withQuery(`/${kind}`, { ...query, limit, cursor }));
    items.push(...page[kind]);
    cursor = page.next_cursor;
    if (!cursor) break;
  }
  return { items, cursor: cursor ? String(cursor) : null };
}

/**
 * Repeats a read the less often the longer it takes, but at once after a change made from here.
 * @template T
 * @param {() => Promise<T>} read
 * @returns {() => Promise<T>}
 */
export function sparingly(read) {
  /** @type {{value: T, until: number, changes: number}|undefined} */
  let kept;
  return async () => {
    const [began, changes] = [performance.now(), changeCount];
    if (kept && began < kept.until && changes === kept.changes) return kept.value;
    const value = await read();
    const rest = Math.min(COSTLY_REST_FACTOR * (performance.now() - began), COSTLY_REST_MAX_MS);
    kept = { value, until: performance.now() + rest, changes };
    return value;
  };
}

/** @returns {Promise<Queue[]>} */
export const getQueues = async () => (await call('GET', '/queues')).queues;

/**
 * @param {Queue[]} queues
 * @param {State} state
 * @returns {number}
 */
export const countJobs = (queues, state) =>
  queues.reduce((sum, queue) => sum + queue.counts[state], 0);

/**
 * An id with a slash goes in the query, since in the path a proxy might turn it into another's.
 * @param {string} id
 * @param {string} [verb] With its slash.
 * @param {Query} [query]
 * @returns {string}
 */
export const jobPath = (id, verb = '', query = {}) =>
  id.includes('/')
    ? withQuery(`/jobs/-${verb}`, { job_id: id, ...query })
    : withQuery(`/jobs/${encodeURIComponent(id)}${verb}`, query);

/**
 * @param {string} id
 * @returns {Promise<Job|undefined>} Nothing if no job has this id, or none could have.
 */
export async function findJob(id) {
  try {
    return await call('GET', withQuery('/jobs/-', { job_id: id, position: false }));
  } catch (error) {
    if (hasCode(error, 'not_found', 'invalid_field')) return undefined;
    throw error;
  }
}

/** @type {(job: Job) => boolean} */
export const hasEnded = ({ state }) => state !== 'scheduled' && state !== 'running';

/** @type {(job: Job) => string} The URL without its credentials, query and fragment. */
export const endpointOf = ({ url }) =>
  (url ?? '').replace(/[?#].*/, '').replace(/^([^/]*\/\/)[^/]*@/, '$1');
