// One Chromium for the file that imports this, and a page of the dashboard for each test.
import assert from 'node:assert/strict';
import { execSync } from 'node:child_process';
import { after, before } from 'node:test';

import { chromium } from 'playwright-core';

import { until } from './harness.js';

let browser, context;
before(async () => {
  const executablePath = execSync('command -v chromium', { encoding: 'utf8' }).trim();
  browser = await chromium.launch({
    executablePath,
    args: ['--no-proxy-server', '--host-resolver-rules=MAP ops.test 127.0.0.1'],
  });
  context = await browser.newContext({ locale: 'en-US', timezoneId: 'Asia/Tokyo' });
  // A clock that is decades off, which the dashboard must not go by.
  await context.addInitScript('Date.now = () => 0');
});
after(() => browser.close());

// `base` is a proxy's address for the daemon.
// The test fails on any script error, policy violation, alert or request to another origin.
export async function open(t, daemon, path, base = daemon.url) {
  const page = await context.newPage();
  page.setDefaultTimeout(60_000);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.stack));
  page.on('dialog', (dialog) => faults.push(dialog.message()));
  page.on('request', (request) => {
    if (!request.url().startsWith(`${base}/`)) faults.push(request.url());
  });
  page.on('console', (message) => {
    // Chromium logs every failed request, also a refusal that the page deals with.
    const mayFail = message.location().url.includes('/v1/') || !daemon.child;
    const expected = mayFail && message.text().startsWith('Failed to load resource');
    if (message.type() === 'error' && !expected) faults.push(message.text());
  });
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  const go = (to) => page.goto(`${base}/#${to}`);
  const button = (name) => page.getByRole('button', { name, exact: true });
  const dialog = page.getByRole('dialog');
  await go(path);
  return {
    page,
    go,
    dialog,
    button,
    see: (text, where = page) => where.getByText(text).first().waitFor(),
    press: (name) => button(name).click(),
    follow: (name) => page.getByRole('link', { name }).first().click(),
    fill: (label, text) => page.getByLabel(label, { exact: true }).fill(text),
    confirm: (name) => dialog.getByRole('button', { name, exact: true }).click(),
    row: (text) => page.getByRole('row').filter({ hasText: text }),
    unfold: (title) => page.locator('summary', { hasText: title }).click(),
    region: (name) => page.getByRole('region', { name }),
    listed: (ids) =>
      until(async () => `${await page.locator('td a.id').allTextContents()}` === `${ids}`),
  };
}
