import assert from 'node:assert/strict';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { test } from 'node:test';

import { call, connect, legacy } from './clients.js';
import { commandPath, Store } from './store.js';

const readJSON = async (path) => JSON.parse(await readFile(new URL(path, import.meta.url)));

test("Claude Desktop's HTTP example reaches the server through mcp-remote", async (t) => {
  const example = await readJSON('../../../examples/claude-desktop/http.json');
  const [, bridge, exampleURL, headerFlag] = example.mcpServers['graph-conductor'].args;
  assert.equal(bridge, `mcp-remote@${(await readJSON('package.json')).devDependencies['mcp-remote']}`);

  const store = await Store.open(t);
  const { url, headers } = await store.endpoint('http', 'desktop', 'editor');
  assert.equal(exampleURL.replace(/:\d+/, `:${new URL(url).port}`), url);
  const headerFile = join(store.folder, 'headers.txt');
  await writeFile(headerFile, `Authorization: ${headers.Authorization}\n`);

  const args = [commandPath('mcp-remote'), url, headerFlag, headerFile];
  const client = await connect(legacy, store, { command: process.execPath, args, env: store.env, stderr: 'ignore' });
  assert.equal((await call(client, 'get_status', {})).identity.agent_id, 'desktop');
});
