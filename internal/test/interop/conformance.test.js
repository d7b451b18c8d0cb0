// Runs the whole official suite, so a scenario that a newer version adds must pass or be named here.
import assert from 'node:assert/strict';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { test } from 'node:test';

import { commandPath, Store } from './store.js';

// These call tools, resources or prompts that only the suite's own sample server has.
const needsFixtures = [
  /^tools-call-/,
  /^prompts-get-/,
  /^resources-(read-|templates-read)/,
  /^elicitation-/,
  /^input-required-result-(?!unsupported-methods)/,
  /^(json-schema-2020-12|server-sse-polling|http-custom-header-server-validation)$/,
];

// server-stateless has a few checks that want a sample tool among many that do not.
const wantsSampleTool = (check) => /^Not testable: server does not list the diagnostic tool 'test_/.test(check.errorMessage);

async function runSuite(store, revision) {
  // The suite cannot send a token, and takes only a URL.
  const url = await store.serveHTTP('--no-auth');
  const results = join(store.folder, 'results');
  const { stdout, stderr } = await store.run(process.execPath, [
    commandPath('conformance'), 'server', '--url', url, '--suite', 'all', '--spec-version', revision, '--output-dir', results,
  ]);
  assert.match(stdout, /^Total: /m, `the suite, which needs Node 22, did not finish:\n${stdout}${stderr}`);
  const scenarios = new Map();
  for (const folder of await readdir(results)) {
    const [, name] = /^server-(.+)-\d{4}-\d\d-\d\dT/.exec(folder);
    scenarios.set(name, JSON.parse(await readFile(join(results, folder, 'checks.json'))));
  }
  return scenarios;
}

function judge(t, checks) {
  const having = (status) => checks.filter((check) => check.status === status);
  const describe = (check) => `${check.id}: ${check.errorMessage ?? check.description}`;
  assert.deepEqual(having('FAILURE').filter((check) => !wantsSampleTool(check)).map(describe), []);
  assert(having('SUCCESS').length > 0, 'no check passed');
  for (const warning of having('WARNING')) t.diagnostic(describe(warning));
}

for (const revision of ['2025-06-18', '2025-11-25', '2026-07-28']) {
  test(`conformance with ${revision}`, async (t) => {
    const scenarios = await runSuite(await Store.open(t), revision);
    assert(scenarios.has('tools-list'), [...scenarios.keys()].join(', '));
    for (const [name, checks] of scenarios) {
      if (needsFixtures.some((pattern) => pattern.test(name))) continue;
      await t.test(name, (t) => judge(t, checks));
    }
  });
}
