// The overview's charts of what this node has done.
import { areaChart } from './charts.js';
import { h } from './dom.js';
import { duration, number, shortNumber } from './format.js';
import { card, segments } from './widgets.js';

/** @import { Stats } from './api.js' */

// `merged` steps of the reply make one point of a chart.
const WINDOWS = [
  { name: '5 minutes', window: '5m', ms: 300_000, merged: 5, unit: '/s' },
  { name: 'Hour', window: '1h', ms: 3_600_000, merged: 1, unit: '/m' },
  { name: 'Day', window: '1d', ms: 86_400_000, merged: 1, unit: '/15m' },
];

let chosen = WINDOWS[0];

/** @returns {string} What to ask /v1/stats for. */
export const activityWindow = () => chosen.window;

/** @type {(values: number[]) => number} */
const sum = (values) => values.reduce((total, value) => total + value, 0);

/** @type {(values: number[]) => number} */
const worst = (values) => Math.max(0, ...values);

/**
 * @param {Stats} stats
 * @returns {HTMLElement}
 */
export function activity({ recent, window, uptime_ms, store }) {
  const shown = WINDOWS.find((other) => other.window === window) ?? chosen;
  const period = `the last ${shown.name.toLowerCase()}`;
  const counted = {
    merge: (/** @type {number[]} */ values) => sum(values) / values.length,
    format: (/** @type {number} */ count) => shortNumber(count) + shown.unit,
    figure: (/** @type {number[]} */ values) => number(sum(values)),
  };
  const timed = {
    merge: worst,
    format: duration,
    figure: (/** @type {number[]} */ values) => duration(worst(values)),
  };
  const charts = [
    { title: 'Deliveries', tone: 'succeeded', values: recent.succeeded, ...counted },
    { title: 'Failed attempts', tone: 'failed', values: recent.failed, ...counted },
    { title: 'Worst lateness', tone: 'paused', values: recent.worst_lateness_ms, ...timed },
  ].map(({ title, tone, values, merge, format, figure }) => {
    const points = [];
    for (let at = 0; at < values.length; at += shown.merged) {
      points.push(merge(values.slice(at, at + shown.merged)));
    }
    const label = `${title} in ${period}: ${figure(values)}`;
    return h(
      'div',
      { class: tone },
      h('div', { class: 'heading' }, title, h('strong', { class: 'figure' }, figure(values))),
      areaChart(points, { label, format, ticks: [`${shown.window} ago`, 'now'] }),
    );
  });
  const notes = [
    `In ${period}`,
    store === 'redis' && 'on the node that answered',
    uptime_ms < shown.ms && `since laterd started ${duration(uptime_ms)} ago`,
    shown.merged === 1 && 'with the last point still filling',
  ];
  return card(
    'Activity',
    segments(WINDOWS, shown, (other) => (chosen = other)),
    h('p', { class: 'caption' }, notes.filter(Boolean).join(', ')),
    h('div', { class: 'columns three' }, ...charts),
  );
}
