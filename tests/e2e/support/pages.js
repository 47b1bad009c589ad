// Runs the shell examples of a docs page, against a test's own servers.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';

import { binary, newFolder } from './harness.js';

export const blocksOf = (page, language) =>
  [
    ...readFileSync(page, 'utf8').matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\`$`, 'gms')),
  ].map((match) => match[1]);

const aimedAt = (text, daemon, receiverUrl) =>
  text
    .replaceAll('http://127.0.0.1:7420', daemon.url)
    .replaceAll('http://127.0.0.1:9000', receiverUrl);

export const programOf = (page, language, daemon, receiverUrl) =>
  aimedAt(blocksOf(page, language)[0], daemon, receiverUrl);

// Each gives what its example printed.
export function examplesOf(page, daemon, receiverUrl) {
  const env = { ...process.env, no_proxy: '*', LATERD_SERVER: daemon.url };
  const options = { cwd: newFolder(), env };
  return blocksOf(page, 'sh').map((block) => async () => {
    const script = aimedAt(block.replaceAll('build/laterd', binary), daemon, receiverUrl);
    return (await promisify(execFile)('sh', ['-ec', script], options)).stdout;
  });
}
