// Holds the manual's reference material to the code, and its links to their targets.
import assert from 'node:assert/strict';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';

import { embeddedOnly, startBoth } from './support/harness.js';
import { blocksOf, examplesOf } from './support/pages.js';

const filesUnder = (folder, ending) =>
  readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return filesUnder(path, ending);
    return path.endsWith(ending) ? [path] : [];
  });

const pages = ['README.md', ...filesUnder('docs', '.md')];
const proseOf = (page) => readFileSync(page, 'utf8').replace(/^```.*?^```$/gms, '');

test('the table of errors has the statuses and codes of the source', embeddedOnly, () => {
  const source = filesUnder('http', '.c')
    .map((path) => readFileSync(path, 'utf8'))
    .join('');
  // A code follows its status: as the next argument, in a second `?:`, or in the next assignment.
  const inSource = [
    /\b([45]\d\d),\s+"([a-z_]+)"/g,
    /\? ([45]\d\d) : \d+,[^"?]+\? "([a-z_]+)"/g,
    /: ([45]\d\d),[^"?]+\? "\w+"\s+: "([a-z_]+)"/g,
    /status = ([45]\d\d);[^;]+code = "([a-z_]+)"/g,
  ].flatMap((form) => [...source.matchAll(form)]);
  // Or it is passed to a function that supplies the status.
  const wrapper = /(\w+)\([^()]*char \*code[^()]*\)\s+\{[^}]*?\b([45]\d\d),\s+code\b/g;
  for (const [, name, status] of source.matchAll(wrapper)) {
    const calls = source.matchAll(new RegExp(`\\b${name}\\([^"()]*"([a-z_]+)"`, 'g'));
    inSource.push(...[...calls].map(([call, code]) => [call, status, code]));
  }
  const inTable = [...proseOf('docs/errors.md').matchAll(/^\| (\d+) \| `(\w+)`/gm)];
  const pairs = (matches) => [...new Set(matches.map(([, status, code]) => `${status} ${code}`))];
  assert.ok(inTable.length > 30);
  assert.deepEqual(pairs(inTable).sort(), pairs(inSource).sort());
});

test('the whole job in the manual is what a GET returns', embeddedOnly, async (t) => {
  const shown = JSON.parse(blocksOf('docs/api.md', 'json').find((json) => /"history"/.test(json)));
  const answers = [...shown.history];
  const { daemon, url } = await startBoth(t, (response) => {
    const answer = answers.shift();
    response.writeHead(answer.status).end(answer.response);
  });
  await examplesOf('docs/api.md', daemon, url)[0]();
  await daemon.post(`/v1/jobs/${shown.id}/retry`);
  const varies = /_at$|^(duration_ms|url|webhook_id)$/;
  const steady = (job) =>
    JSON.parse(JSON.stringify(job), (name, value) => (varies.test(name) ? typeof value : value));
  assert.deepEqual(steady(await daemon.ended(shown.id)), steady(shown));
});

test('every link in the manual leads to a file, and to a heading in it', embeddedOnly, () => {
  const anchorsOf = (page) =>
    proseOf(page)
      .match(/(?<=^#+ ).*/gm)
      .map((heading) =>
        heading
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
  const links = pages.flatMap((page) =>
    [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([, file, anchor]) => ({
      page,
      target: file ? join(dirname(page), file) : page,
      anchor,
    })),
  );
  assert.ok(links.length > 100);
  const leads = ({ target, anchor }) =>
    existsSync(target) && (!anchor || anchorsOf(target).includes(anchor));
  assert.deepEqual(
    links.filter((link) => !leads(link)),
    [],
  );
});
