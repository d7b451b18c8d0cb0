// MCP Inspector's command line, which makes one request a run.
import assert from 'node:assert/strict';

import { commandPath } from './store.js';

export function inspector(store, endpoint, era) {
  // --stored-auth-only makes a refused token a failure instead of a browser log-in.
  const target = endpoint.url
    ? [endpoint.url, '--stored-auth-only', '--header', `Authorization: ${endpoint.headers.Authorization}`]
    : [endpoint.command, ...endpoint.args, '--'];
  return async (method, flags = [], exitCode = 0) => {
    const args = [commandPath('mcp-inspector'), '--cli', ...target, '--protocol-era', era, '--format', 'json', '--method', method, ...flags];
    const { code, stdout, stderr } = await store.run(process.execPath, args);
    assert.equal(code, exitCode, stdout + stderr);
    if (flags.includes('--strict')) assert.equal(stderr, '', 'Inspector has warnings');
    return JSON.parse(stdout).result;
  };
}
