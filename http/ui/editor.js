// Fields that edit an object of the API, and give back only what was touched.
import { h } from './dom.js';
import { field } from './widgets.js';

/**
 * @import { Control } from './widgets.js'
 * @typedef {{rows?: number, show: (value: any) => string,
 *   read: (text: string, before: any) => unknown}} Kind
 * @typedef {{kind?: Kind, choices?: string[], hint?: string}} Options
 */

/** @type {(text: string, separator: string) => string[]} */
const split = (text, separator) =>
  text
    .split(separator)
    .map((part) => part.trim())
    .filter(Boolean);

/** @type {(text: string) => number|string} What is no number is left for the daemon to refuse. */
const numberOrText = (text) => (/^-?\d+$/.test(text) ? Number(text) : text);

/**
 * @param {string} text
 * @returns {Record<string, string>}
 */
function readHeaders(text) {
  const pairs = split(text, '\n').map((line) => {
    const match = /^([^:\s]+)\s*:\s*(.*)$/.exec(line);
    if (!match) throw new Error(`Write the header “${line}” as Name: value.`);
    return match.slice(1);
  });
  const headers = Object.fromEntries(pairs);
  if (Object.keys(headers).length < pairs.length) throw new Error('Give each header only once.');
  return headers;
}

/** @satisfies {Record<string, Kind>} */
export const KINDS = {
  text: { show: String, read: (text) => text },
  number: { show: String, read: numberOrText },
  flag: { show: (value) => (value ? 'yes' : 'no'), read: (text) => text === 'yes' },
  list: { show: (items) => items.join(', '), read: (text) => split(text, ',') },
  lines: { rows: 2, show: (items) => [items].flat().join('\n'), read: (text) => split(text, '\n') },
  statuses: {
    show: (items) => items.join(', ') || 'none',
    read: (text) => (text === 'none' ? [] : split(text, ',').map(numberOrText)),
  },
  // The URL stands for the whole callback, so clearing it clears the rest.
  callback: {
    show: (callback) => (callback ? callback.url : 'none'),
    read: (text, before) => text !== 'none' && { ...before, url: text },
  },
  headers: {
    rows: 2,
    show: (headers) =>
      Object.entries(headers)
        .map(([name, value]) => `${name}: ${value}`)
        .join('\n'),
    read: readHeaders,
  },
};

/**
 * @param {any} object
 * @param {string[]} path
 * @param {(before: unknown) => unknown} change
 * @returns {unknown} A changed copy, or null if nothing is left in it.
 */
function withValue(object, [name, ...deeper], change) {
  if (name === undefined) return change(object);
  const copy = { ...object, [name]: withValue(object?.[name], deeper, change) };
  const isSet = (/** @type {unknown} */ part) => part !== null && JSON.stringify(part) !== '{}';
  return Object.values(copy).some(isSet) ? copy : null;
}

export class Editor {
  /** @type {{control: Control, kind: Kind, shown: string}[]} */
  #entries = [];

  /**
   * @param {Record<string, any>} [original] As the API shows it, with its masks. Put a fresh copy
   *   in its place before saving, so that what others changed meanwhile stays.
   */
  constructor(original = {}) {
    this.original = original;
  }

  /**
   * @param {string} name The field's path, with dots, as the API names it in a refusal.
   * @param {string} label
   * @param {Options} [options]
   * @returns {HTMLElement}
   */
  field(name, label, { kind = KINDS.text, choices, hint } = {}) {
    const control = choices
      ? h('select', { name }, ...choices.map((choice) => h('option', {}, choice)))
      : h(kind.rows ? 'textarea' : 'input', { name, rows: kind.rows });
    const value = name.split('.').reduce((object, part) => object?.[part], this.original);
    if (value != null) control.value = kind.show(value);
    this.#entries.push({ control, kind, shown: control.value });
    return field(label, control, hint);
  }

  /**
   * @param {string[]} [only] The top-level fields to look at.
   * @returns {Record<string, any>} Each top-level field that was touched, whole; null if cleared.
   */
  changes(only) {
    /** @type {Record<string, any>} */
    const changes = {};
    for (const { control, kind, shown } of this.#entries) {
      const [name, ...deeper] = control.name.split('.');
      if (control.value === shown || (only && !only.includes(name))) continue;
      const text = control.value.trim();
      const before = name in changes ? changes[name] : this.original[name];
      changes[name] = withValue(before, deeper, (old) =>
        text === '' ? null : kind.read(text, old),
      );
    }
    return changes;
  }
}
