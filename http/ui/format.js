// Numbers and times, in words.
import { now } from './api.js';

/** @type {[string, number][]} */
const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
];

const grouped = new Intl.NumberFormat('en');
const compact = new Intl.NumberFormat('en', { notation: 'compact' });
const dateAndTime = new Intl.DateTimeFormat(undefined, {
  dateStyle: 'medium',
  timeStyle: 'medium',
  hourCycle: 'h23',
});

export const timeZone = dateAndTime.resolvedOptions().timeZone;

/** @type {(count: number) => string} */
export const number = (count) => grouped.format(count);

/** @type {(count: number) => string} */
export const shortNumber = (count) => compact.format(count);

/** @type {(count: number, noun: string) => string} */
export const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? '' : 's'}`;

/**
 * @param {string} time One that the browser cannot read, from a typed address, is shown as it is.
 * @returns {string}
 */
export const dateTime = (time) =>
  Number.isNaN(Date.parse(time)) ? time : dateAndTime.format(new Date(time));

/**
 * @param {string} time
 * @param {string} zone The browser may not know one that the daemon does.
 * @returns {string}
 */
export function dateTimeIn(time, zone) {
  try {
    /** @type {Intl.DateTimeFormatOptions} */
    const options = { dateStyle: 'full', timeStyle: 'medium', hourCycle: 'h23', timeZone: zone };
    return new Date(time).toLocaleString(undefined, options);
  } catch {
    return time;
  }
}

/**
 * @param {number} ms
 * @returns {string} The two largest units, as in "1h 30m".
 */
export function duration(ms) {
  const first = UNITS.findIndex(([, size]) => ms >= size);
  if (first < 0) return `${Math.round(ms)}ms`;
  const [[name, size], next] = UNITS.slice(first);
  const rest = next ? Math.floor((ms % size) / next[1]) : 0;
  return `${Math.floor(ms / size)}${name}${rest > 0 ? ` ${rest}${next[0]}` : ''}`;
}

/**
 * @param {string} time
 * @returns {string} How far it is from the daemon's present.
 */
export function relative(time) {
  const ms = Date.parse(time) - now();
  if (Math.abs(ms) < 1000) return 'now';
  return ms > 0 ? `in ${duration(ms)}` : `${duration(-ms)} ago`;
}

/**
 * @param {number} size
 * @returns {string}
 */
export function bytes(size) {
  const power = Math.min(Math.floor(Math.log2(size || 1) / 10), 3);
  return `${Number((size / 1024 ** power).toFixed(1))} ${['B', 'KiB', 'MiB', 'GiB'][power]}`;
}
