// Charts that stretch to any width: the shapes are SVG, and the labels HTML.
import { h, svg } from './dom.js';

/**
 * @typedef {{label: string, ticks: string[], format: (value: number) => string}} Axes
 * @typedef {{value: number, title: string, href: string}} Bar
 */

const HEIGHT = 100;

/**
 * @param {number[]} values
 * @returns {number} A round number, with a whole half, that none of them exceeds.
 */
function ceiling(values) {
  const most = Math.max(2, ...values);
  const unit = 10 ** Math.floor(Math.log10(most));
  const tops = [1, 2, 3, 4, 6, 8].map((factor) => factor * unit);
  return tops.find((top) => top >= most && top % 2 === 0) ?? 10 * unit;
}

/**
 * @param {Axes} axes
 * @param {number} width
 * @param {number} top
 * @param {SVGElement[]} shapes
 * @returns {HTMLElement}
 */
function frame({ label, ticks, format }, width, top, shapes) {
  /** @type {(side: string, texts: string[]) => HTMLElement} */
  const axis = (side, texts) =>
    h('div', { class: side, 'aria-hidden': 'true' }, ...texts.map((text) => h('span', {}, text)));
  const grid = [0, HEIGHT / 2, HEIGHT].map((y) => `M0 ${y}H${width}`).join('');
  return h(
    'div',
    { class: 'chart' },
    axis('y', [format(top), format(top / 2), '0']),
    svg(
      'svg',
      {
        viewBox: `0 0 ${width} ${HEIGHT}`,
        preserveAspectRatio: 'none',
        role: 'img',
        'aria-label': label,
      },
      svg('path', { class: 'grid', d: grid }),
      ...shapes,
    ),
    axis('x', ticks),
  );
}

/**
 * @param {number[]} values
 * @param {Axes} axes
 * @returns {HTMLElement}
 */
export function areaChart(values, axes) {
  const top = ceiling(values);
  const width = values.length - 1;
  const line = `M${values.map((value, x) => `${x} ${HEIGHT * (1 - value / top)}`).join('L')}`;
  return frame(axes, width, top, [
    svg('path', { class: 'area', d: `${line}V${HEIGHT}H0Z` }),
    svg('path', { class: 'line', d: line }),
  ]);
}

/**
 * @param {Bar[]} bars
 * @param {Axes} axes
 * @returns {HTMLElement}
 */
export function barChart(bars, axes) {
  const top = ceiling(bars.map((bar) => bar.value));
  const shapes = bars.map(({ value, title, href }, x) => {
    // One job stays visible beside a million.
    const height = value && Math.max(1.5, (HEIGHT * value) / top);
    return svg(
      'a',
      { href, tabindex: -1 },
      svg('title', {}, title),
      svg('rect', { class: 'column', x, width: 1, height: HEIGHT }),
      svg('rect', { class: 'bar', x: x + 0.14, y: HEIGHT - height, width: 0.72, height }),
    );
  });
  return frame(axes, bars.length, top, shapes);
}
