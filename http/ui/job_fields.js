// The fields that a job shares with a schedule's job and with a queue's defaults.
import { KINDS } from './editor.js';
import { folded, pair } from './widgets.js';

/** @import { Editor } from './editor.js' */

const METHODS = ['POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'GET', 'HEAD'];

/** @type {(editor: Editor, name: string, label?: string) => HTMLElement} */
export const headersField = (editor, name, label = 'Headers') =>
  editor.field(name, label, {
    kind: KINDS.headers,
    hint: 'Name: value, one on each line. *** keeps the stored value',
  });

/** @type {(editor: Editor, name: string, label: string) => HTMLElement[]} */
const callbackFields = (editor, name, label) => [
  pair(
    editor.field(name, `${label}: URL`, {
      kind: KINDS.callback,
      hint: 'Gets the ended job. “none” overrides a default',
    }),
    editor.field(`${name}.queue`, `${label}: queue`),
  ),
  headersField(editor, `${name}.headers`, `${label}: headers`),
];

/**
 * @param {Editor} editor
 * @param {string} at Where the fields lie in the editor's object: empty, or ending in a dot.
 * @returns {HTMLElement[]}
 */
export const outcomeFields = (editor, at) => [
  folded(
    'Timeout and retries',
    pair(
      editor.field(`${at}timeout`, 'Timeout', { hint: 'For each attempt, such as 30s' }),
      editor.field(`${at}retry.max_attempts`, 'Attempts at most', { kind: KINDS.number }),
      editor.field(`${at}retry.stop_on`, 'Stop on', {
        kind: KINDS.statuses,
        hint: 'Such as 404, 410 or 4xx; or none',
      }),
    ),
    pair(
      editor.field(`${at}retry.min_delay`, 'Shortest retry delay'),
      editor.field(`${at}retry.max_delay`, 'Longest retry delay'),
      editor.field(`${at}retry.delays`, 'Or these delays', {
        kind: KINDS.list,
        hint: 'Such as 1m, 10m, 1h',
      }),
    ),
  ),
  folded(
    'Callbacks',
    ...callbackFields(editor, `${at}on_success`, 'On success'),
    ...callbackFields(editor, `${at}on_failure`, 'On failure'),
  ),
];

/**
 * @param {Editor} editor
 * @param {string} at
 * @returns {HTMLElement}
 */
export const urlField = (editor, at) =>
  editor.field(`${at}url`, 'URL', {
    hint: 'May be left out if the queue has one, or is a pull queue',
  });

/**
 * @param {Editor} editor
 * @param {string} at
 * @param {...HTMLElement} more For the folded options.
 * @returns {HTMLElement[]}
 */
export const jobFields = (editor, at, ...more) => [
  pair(
    editor.field(`${at}queue`, 'Queue', { hint: '“default” otherwise' }),
    editor.field(
      `${at}tags`,
      'Tags',
      editor.original.job?.tags.some((/** @type {string} */ tag) => tag.includes(','))
        ? { kind: KINDS.lines, hint: 'One on each line' }
        : { kind: KINDS.list, hint: 'With commas between' },
    ),
  ),
  folded(
    'More options',
    pair(
      editor.field(`${at}key`, 'Key', { hint: 'For the queue’s order and limits' }),
      editor.field(`${at}priority`, 'Priority', { kind: KINDS.number, hint: '-100 to 100' }),
      editor.field(`${at}expires_after`, 'Expires after'),
    ),
    pair(editor.field(`${at}method`, 'Method', { choices: METHODS }), ...more),
    headersField(editor, `${at}headers`),
  ),
  ...outcomeFields(editor, at),
];
