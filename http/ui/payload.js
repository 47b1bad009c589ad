// Shows and edits a job's body as text: JSON.parse would round a payload's big integers.
import { h } from './dom.js';
import { field } from './widgets.js';

/** @typedef {{field: keyof FORMATS, text: string}} Body */

export const FORMATS = { payload: 'JSON', body: 'Text', body_base64: 'Binary, in base64' };

const BODY_FIELDS = /** @type {(keyof FORMATS)[]} */ (Object.keys(FORMATS));

/**
 * @param {string} json An object, as the API writes it.
 * @param {string} name
 * @returns {string|undefined} The member's value, as it is written.
 */
export function memberOf(json, name) {
  const key = `"${name}":`;
  let depth = 0;
  let start = -1;
  let quoted = false;
  for (let at = 0; at < json.length; at++) {
    const char = json[at];
    if (quoted) {
      if (char === '\\') at++;
      else if (char === '"') quoted = false;
    } else if (depth === 1 && start >= 0 && ',}'.includes(char)) {
      return json.slice(start, at);
    } else if (char === '"') {
      quoted = true;
      if (depth === 1 && json.startsWith(key, at)) start = at + key.length;
    } else if ('{['.includes(char)) {
      depth++;
    } else if ('}]'.includes(char)) {
      depth--;
    }
  }
  return undefined;
}

/**
 * @param {string} json An object.
 * @param {string} name
 * @param {string} value
 * @returns {string}
 */
export const withMember = (json, name, value) =>
  `${json.slice(0, -1)}${json === '{}' ? '' : ','}"${name}":${value}}`;

/**
 * @param {string} json A job, as the API writes it.
 * @returns {Body|undefined}
 */
export function bodyOf(json) {
  for (const field of BODY_FIELDS) {
    const value = memberOf(json, field);
    if (value) return { field, text: field === 'payload' ? value : JSON.parse(value) };
  }
  return undefined;
}

/**
 * @param {object} fields Any body among them is left out.
 * @param {Body} [body] A payload must be one JSON value, or it could add fields to the job.
 * @returns {string}
 */
export function withBody(fields, body) {
  const others = Object.entries(fields).filter(([name]) => !Object.hasOwn(FORMATS, name));
  const json = JSON.stringify(Object.fromEntries(others));
  if (!body) return json;
  if (body.field !== 'payload') return withMember(json, body.field, JSON.stringify(body.text));
  try {
    JSON.parse(body.text);
  } catch (cause) {
    throw new Error(`The payload is not JSON: ${/** @type {Error} */ (cause).message}`, { cause });
  }
  return withMember(json, body.field, body.text);
}

/**
 * A textarea turns every line end into LF. This gives each line that was there its own back, and a
 * new or changed line that of the line that was in its place, or else of the first.
 * @param {string} edited
 * @param {string} original
 * @returns {string}
 */
function withLineEndsOf(edited, original) {
  /** @type {Map<string, string[]>} */
  const ends = new Map();
  const parts = original.split(/(\r\n|\r|\n)/);
  for (let at = parts.length - 3; at >= 0; at -= 2) {
    if (!ends.has(parts[at])) ends.set(parts[at], []);
    ends.get(parts[at])?.push(parts[at + 1]);
  }
  const lines = edited.split('\n');
  const last = lines.pop();
  const endOf = (/** @type {string} */ line, /** @type {number} */ at) =>
    ends.get(line)?.pop() ?? parts[2 * at + 1] ?? parts[1] ?? '\n';
  return lines.map((line, at) => line + endOf(line, at)).join('') + last;
}

/**
 * @param {Body} [original]
 * @returns {{element: HTMLElement, touched: () => boolean, read: () => Body|undefined}}
 */
export function bodyEditor(original) {
  const options = BODY_FIELDS.map((value) => h('option', { value }, FORMATS[value]));
  const format = h('select', { name: 'format' }, ...options);
  const area = h('textarea', { name: 'payload', rows: 5, placeholder: '{"order": 1042}' });
  format.value = original?.field ?? 'payload';
  area.value = original?.text ?? '';
  const [shownFormat, shownText] = [format.value, area.value];
  const touched = () => area.value !== shownText || (!!original && format.value !== shownFormat);
  return {
    element: h(
      'div',
      { class: 'stack' },
      field('Payload', area, 'Sent exactly as you write it'),
      field('Payload format', format),
    ),
    touched,
    read() {
      if (!touched()) return original;
      if (area.value === '') return undefined;
      const text = withLineEndsOf(area.value, original?.text ?? '');
      return { field: BODY_FIELDS[format.selectedIndex], text };
    },
  };
}
