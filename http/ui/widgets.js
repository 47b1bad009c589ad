// The pieces that pages are made of.
import { ApiError, hasCode, withQuery } from './api.js';
import { h, patch } from './dom.js';
import { dateTime, relative } from './format.js';

/**
 * @import { Child } from './dom.js'
 * @import { Attempt, Query, Stats } from './api.js'
 * @typedef {{title: string, content: Node[], statsWindow?: () => string,
 *   refresh?: (stats: Stats|null) => Promise<void>}} Page
 * @typedef {HTMLInputElement|HTMLSelectElement|HTMLTextAreaElement} Control
 */

/** Has the page brought up to date at once. */
export function requestRefresh() {
  dispatchEvent(new Event('refresh'));
}

/** @type {(text: string, tone?: string) => HTMLElement} */
export const badge = (text, tone = text) => h('span', { class: `badge ${tone}` }, text);

/** @type {(attempt: Pick<Attempt, 'status'|'error'>) => HTMLElement} */
export const answerBadge = ({ status, error }) =>
  h(
    'span',
    { title: error },
    badge(status ? `HTTP ${status}` : 'error', status && status < 300 ? 'succeeded' : 'failed'),
  );

/** @type {(kind: 'jobs'|'queues'|'schedules', name: string) => string} */
export const hrefOf = (kind, name) => `#/${kind}/${encodeURIComponent(name)}`;

/** @type {(id: string) => HTMLElement} */
export const jobLink = (id) => h('a', { class: 'id', href: hrefOf('jobs', id) }, id);

/** @type {(filter: Query) => string} */
export const jobsHref = (filter) => withQuery('#/jobs', filter);

/** @type {(label: string, onclick: () => void, kind?: string) => HTMLElement} */
export const button = (label, onclick, kind) =>
  h('button', { type: 'button', class: kind, 'data-key': label, onclick }, label);

/**
 * @template {{name: string}} Choice
 * @param {Choice[]} choices
 * @param {Choice} chosen
 * @param {(choice: Choice) => void} choose
 * @returns {HTMLElement}
 */
export function segments(choices, chosen, choose) {
  const buttons = choices.map((choice) => {
    const onclick = () => {
      choose(choice);
      requestRefresh();
    };
    return h('button', { 'aria-pressed': String(choice === chosen), onclick }, choice.name);
  });
  return h('div', { class: 'segments' }, ...buttons);
}

/** @type {(time: string) => HTMLElement} */
export const countdown = (time) =>
  h('time', { datetime: time, title: dateTime(time) }, relative(time));

/** Advances every countdown on the page. */
export function tickCountdowns() {
  for (const time of document.querySelectorAll('time')) patch(time, relative(time.dateTime));
}

/** @type {(title: string, ...rest: Child[]) => HTMLElement} */
export const heading = (title, ...rest) =>
  h('div', { class: 'heading' }, h('h1', { tabindex: -1 }, title), ...rest);

/** @type {(title: string, aside: Child, ...body: Child[]) => HTMLElement} */
export const card = (title, aside, ...body) =>
  h(
    'section',
    { class: 'card', 'aria-label': title, 'data-key': title },
    h('div', { class: 'heading' }, h('h2', {}, title), aside),
    ...body,
  );

/** @type {(title: string, ...advice: Child[]) => HTMLElement} */
export const empty = (title, ...advice) =>
  h('div', { class: 'empty' }, h('strong', {}, title), h('p', {}, ...advice));

/**
 * On a phone each row is stacked, and its cells are labelled.
 * @param {string[]} columns
 * @param {{key: string, cells: Child[]}[]} rows
 * @returns {HTMLElement}
 */
export function table(columns, rows) {
  const body = rows.map(({ key, cells }) =>
    h(
      'tr',
      { 'data-key': key },
      ...cells.map((cell, i) => h('td', { 'data-label': columns[i] }, cell)),
    ),
  );
  const head = h('tr', {}, ...columns.map((name) => h('th', { scope: 'col' }, name)));
  return h('table', {}, h('thead', {}, head), h('tbody', {}, ...body));
}

/**
 * @param {string} path
 * @param {Query} query That of the page shown.
 * @param {string|null} nextCursor
 * @returns {HTMLElement}
 */
export function pager(path, query, nextCursor) {
  /** @type {(label: string, cursor: string|null) => HTMLElement} */
  const link = (label, cursor) =>
    h(
      'a',
      { class: 'button', 'data-key': label, href: withQuery(path, { ...query, cursor }) },
      label,
    );
  return h(
    'div',
    { class: 'actions pager' },
    !!query.cursor && link('First page', null),
    nextCursor && link('Next page', nextCursor),
  );
}

/**
 * @param {string} label
 * @param {Control} control It must have a name.
 * @param {string} [hint]
 * @returns {HTMLElement}
 */
export function field(label, control, hint) {
  control.id = `field-${control.name}`;
  control.spellcheck = false;
  control.autocapitalize = 'none';
  if (hint) control.setAttribute('aria-describedby', `hint-${control.name}`);
  return h(
    'div',
    { class: 'field' },
    h('label', { for: control.id }, label),
    control,
    hint && h('small', { id: `hint-${control.name}` }, hint),
  );
}

/** @type {(...fields: Child[]) => HTMLElement} */
export const pair = (...fields) => h('div', { class: 'pair' }, ...fields);

/** @type {(title: string, ...fields: Child[]) => HTMLElement} */
export const folded = (title, ...fields) => h('details', {}, h('summary', {}, title), ...fields);

/**
 * A page with one form, which is built once: a refresh must not undo what was typed. Folded
 * parts start open if anything is set in them.
 * @param {string} title
 * @param {() => Promise<Child>|Child} build
 * @returns {Page}
 */
export function formPage(title, build) {
  const place = h('div', { class: 'card stack' });
  return {
    title,
    content: [h('div', { class: 'narrow' }, heading(title), place)],
    async refresh() {
      try {
        if (place.hasChildNodes()) return;
        patch(place, await build());
        for (const part of place.querySelectorAll('details')) {
          part.open = [
            ...part.querySelectorAll('input'),
            ...part.querySelectorAll('textarea'),
          ].some(({ value }) => value !== '');
        }
      } catch (error) {
        if (!hasCode(error, 'not_found')) throw error;
        patch(place, empty('Nothing has this name', 'It may have been deleted.'));
      }
    },
  };
}

/**
 * A form that is sent once at a time, and shows why it failed.
 * @param {Child[]} fields
 * @param {HTMLElement[]} buttons
 * @param {() => Promise<void>|void} submit
 * @returns {HTMLFormElement}
 */
export function form(fields, buttons, submit) {
  const problem = h('p', { class: 'problem', role: 'alert' });
  const element = h('form', {}, ...fields, problem, h('div', { class: 'actions' }, ...buttons));
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (element.hasAttribute('aria-busy')) return;
    element.setAttribute('aria-busy', 'true');
    patch(problem);
    try {
      await submit();
    } catch (error) {
      patch(problem, /** @type {Error} */ (error).message);
      const culprit = error instanceof ApiError && element.elements.namedItem(error.field ?? '');
      if (culprit instanceof HTMLElement) {
        culprit.closest('details')?.setAttribute('open', '');
        culprit.focus();
      }
    }
    element.removeAttribute('aria-busy');
  };
  return element;
}
