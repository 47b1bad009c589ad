// The benchmarks of docs/performance.md: those named as arguments, or else all but the two longest.
import { writeFileSync } from 'node:fs';

import { drawChart } from './chart.js';
import { cluster } from './cluster.js';
import * as growth from './growth.js';
import { handshakes } from './handshakes.js';
import * as https from './https.js';
import { keys } from './keys.js';
import * as lateness from './lateness.js';
import * as rates from './rates.js';
import { comparisons } from './report.js';
import { sets } from './sets.js';

const benchmarks = { ...rates, ...https, keys, ...lateness, handshakes, ...growth, sets, cluster };
const names = Object.keys(benchmarks);
const usual = names.filter((name) => !['churn', 'fiftyMillion'].includes(name));
const wanted = process.argv.length > 2 ? process.argv.slice(2) : usual;

const unknown = wanted.find((name) => !names.includes(name));
if (unknown) {
  console.error(`There is no benchmark "${unknown}"; there are: ${names.join(', ')}`);
  process.exit(2);
}
for (const name of wanted) await benchmarks[name]();
if (comparisons.length > 0) {
  writeFileSync('build/performance.svg', drawChart(comparisons));
  console.log('\nThe chart is in build/performance.svg');
}
