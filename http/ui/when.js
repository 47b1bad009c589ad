// The fields that say when a job runs.
import { now } from './api.js';
import { h } from './dom.js';
import { timeZone } from './format.js';
import { field, pair } from './widgets.js';

const WAYS = {
  delay: { option: 'After a delay', label: 'Delay', hint: 'From now, such as 90s, 30m or 2d' },
  run_at: { option: 'At a time', label: 'Time', hint: `In ${timeZone}` },
  shift: { option: 'Earlier or later', label: 'Shift', hint: 'Such as 1h, or -5m for earlier' },
};

/**
 * The value is required, so that a forgotten one never means "now".
 * @param {(keyof WAYS)[]} ways
 * @returns {{element: HTMLElement, read: () => Record<string, string>}}
 */
export function whenFields(ways) {
  const options = ways.map((way) => h('option', {}, WAYS[way].option));
  const choice = h('select', { name: 'when' }, ...options);
  const inputs = ways.map((name) =>
    h('input', { name, required: true, ...(name === 'run_at' && { type: 'datetime-local' }) }),
  );
  const fields = ways.map((way, i) => field(WAYS[way].label, inputs[i], WAYS[way].hint));
  const slot = h('div', {}, fields[0]);
  choice.onchange = () => slot.replaceChildren(fields[choice.selectedIndex]);
  return {
    element: pair(field('When', choice), slot),
    read() {
      const { name, value } = inputs[choice.selectedIndex];
      if (name !== 'run_at') return { [name]: value.trim() };
      const time = new Date(value);
      if (time.getTime() < now()) {
        throw new Error('That time has passed. To run the job at once, give a delay of 0.');
      }
      return { run_at: time.toISOString() };
    },
  };
}
