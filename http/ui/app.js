// Shows the page that the address names, and keeps it up to date.
import { ApiError, call, getStats, hasCode, hasToken, setToken, tokenScope } from './api.js';
import { deadLettersPage } from './dead_letters.js';
import { h, patch, visible } from './dom.js';
import { bytes, timeZone } from './format.js';
import { jobPage } from './job.js';
import { jobsPage } from './jobs.js';
import { newJobPage } from './new_job.js';
import { overviewPage } from './overview.js';
import { queuePage } from './queue.js';
import { queuesPage } from './queues.js';
import { schedulePage } from './schedule.js';
import { schedulesPage } from './schedules.js';
import { signIn } from './sign_in.js';
import { empty, heading, tickCountdowns } from './widgets.js';

/** @import { Page } from './widgets.js' */

const REFRESH_MS = 2000;
// A refresh that was slow is followed by a longer rest, to spare a busy daemon.
const REST_FACTOR = 4;
const LONGEST_REST_MS = 10_000;

/** @type {Record<string, (query: URLSearchParams) => Page>} */
const ROUTES = {
  '/': overviewPage,
  '/jobs': jobsPage,
  '/dead-letters': deadLettersPage,
  '/new': newJobPage,
  '/new-queue': () => queuePage(),
  '/new-schedule': () => schedulePage(),
  '/queues': queuesPage,
  '/schedules': schedulesPage,
};

/** @type {Record<string, (name: string) => Page>} */
const NAMED_ROUTES = { jobs: jobPage, queues: queuePage, schedules: schedulePage };

const [main, connection, banner, about, forget] = [
  'page',
  'connection',
  'banner',
  'about',
  'forget',
].map((id) => /** @type {HTMLElement} */ (document.getElementById(id)));

/** @type {Page} */
let page;
let refreshWanted = false;
let wake = () => {};
/** @type {string|undefined} Why changes would be refused: empty if not, and unset until known. */
let proxyFault;

/**
 * @param {string} text
 * @returns {string} Empty if it is badly encoded.
 */
function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return '';
  }
}

/**
 * @param {string} path
 * @param {URLSearchParams} query
 * @returns {Page}
 */
function route(path, query) {
  if (Object.hasOwn(ROUTES, path)) return ROUTES[path](query);
  const [, kind, name = ''] = /^\/(jobs|queues|schedules)\/(.*)/.exec(path) ?? [];
  if (decoded(name)) return NAMED_ROUTES[kind](decoded(name));
  const advice = empty('There is no such page', h('a', { href: '#/' }, 'Go to the overview'));
  return { title: 'Not found', content: [heading('Not found'), advice] };
}

/** Has the loop go round again without resting. */
function refreshNow() {
  refreshWanted = true;
  wake();
}

/** Replaces the page with the one in the address. */
function showPage() {
  const [path, query] = (location.hash.slice(1) || '/').split(/\?(.*)/);
  page = route(path, new URLSearchParams(query));
  document.title = `${visible(page.title)} · laterd`;
  main.replaceChildren(...page.content);
  for (const link of document.querySelectorAll('header nav a')) {
    const current = link.getAttribute('href') === `#/${path.split('/')[1]}`;
    if (current) link.setAttribute('aria-current', 'page');
    else link.removeAttribute('aria-current');
  }
}

/** Focus stays on a control that the new page has too, and otherwise goes to its heading. */
function navigate() {
  const focusedId = document.activeElement?.id ?? '';
  for (const question of document.querySelectorAll('dialog:has(#question)')) question.remove();
  showPage();
  scrollTo(0, 0);
  const twin = focusedId ? document.getElementById(focusedId) : null;
  (twin ?? main.querySelector('h1'))?.focus();
  refreshNow();
}

/**
 * @param {'Live'|'Locked'|'Unreachable'|'Error'} status
 * @param {string} [message]
 */
function showStatus(status, message) {
  document.body.dataset.status = status;
  patch(connection, status);
  patch(banner, message);
  forget.hidden = !hasToken();
}

/**
 * Only a change carries the Origin header that laterd checks, so this sends one that changes nothing.
 * @returns {Promise<string>}
 */
async function findProxyFault() {
  try {
    if (!hasToken()) await call('POST', '/bulk/cancel', { ids: [], dry_run: true });
  } catch (error) {
    if (hasCode(error, 'foreign_origin')) {
      return `Changes will be refused: ${/** @type {Error} */ (error).message}.`;
    }
  }
  return '';
}

/** @returns {Promise<void>} */
async function refresh() {
  const shown = page;
  try {
    const stats = await getStats(shown.statsWindow?.());
    await shown.refresh?.(stats);
    if (proxyFault !== '') proxyFault = await findProxyFault();
    const daemon = stats
      ? `laterd ${stats.version} · ${stats.store} store, ${bytes(stats.store_bytes)}`
      : `A scoped token for ${tokenScope()?.queues.join(', ')}`;
    patch(about, `${daemon} · times in ${timeZone}`);
    showStatus('Live', proxyFault);
  } catch (error) {
    const status = error instanceof ApiError ? error.status : undefined;
    if (hasCode(error, 'unauthorized')) {
      setToken(null);
      showStatus('Locked');
      await signIn();
      refreshNow();
    } else {
      showStatus(status === 0 ? 'Unreachable' : 'Error', /** @type {Error} */ (error).message);
    }
  }
}

/**
 * One refresh at a time, so that an old reply never overwrites a newer one.
 * @returns {Promise<never>}
 */
async function keepRefreshing() {
  for (;;) {
    const began = performance.now();
    refreshWanted = false;
    if (!document.hidden) await refresh();
    if (refreshWanted) continue;
    const rest = Math.min(REST_FACTOR * (performance.now() - began), LONGEST_REST_MS);
    await new Promise((resolve) => {
      wake = () => resolve(undefined);
      setTimeout(wake, Math.max(rest, REFRESH_MS));
    });
  }
}

forget.onclick = () => {
  setToken(null);
  location.reload();
};
addEventListener('hashchange', navigate);
addEventListener('refresh', refreshNow);
document.addEventListener('visibilitychange', refreshNow);
setInterval(tickCountdowns, 500);
showPage();
keepRefreshing();
