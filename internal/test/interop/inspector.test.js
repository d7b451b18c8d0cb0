// MCP Inspector's command line makes one request a run. It has no way to complete or to wait for an update.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { connect, legacy, replyOf } from './clients.js';
import { checkResource, createDomain, everyURI, requiredArgument, seed, timeline, toolNames } from './fixture.js';
import { inspector } from './inspector.js';
import { Store, transports } from './store.js';

const exitOnToolError = 5;

async function useTools(inspect) {
  const { tools } = await inspect('tools/list', ['--strict']);
  assert.deepEqual(tools.map(({ name }) => name).sort(), toolNames);
  const create = ['--tool-name', 'submit_command', '--tool-args-json', JSON.stringify(createDomain('example.org'))];
  assert.equal(replyOf(await inspect('tools/call', create)).changes[0].id, 'domain:example.org');
  replyOf(await inspect('tools/call', create, exitOnToolError), 'ALREADY_EXISTS');
}

async function readResources(inspect, era, values) {
  // Each run costs a start of Inspector, so it reads them all only in its default era.
  const uris = era === 'legacy' ? everyURI(await inspect('resources/list'), await inspect('resources/templates/list'), values) : [timeline];
  for (const uri of uris) checkResource(uri, await inspect('resources/read', ['--uri', uri]));
}

async function getPrompt(inspect, values) {
  const [prompt] = (await inspect('prompts/list')).prompts;
  const [name, value] = requiredArgument(prompt, values);
  const { messages } = await inspect('prompts/get', ['--prompt-name', prompt.name, '--prompt-args', `${name}=${value}`]);
  assert(messages[0].content.text.includes(value), messages[0].content.text);
}

describe('MCP Inspector', { concurrency: 2 }, () => {
  for (const era of ['legacy', 'modern']) {
    for (const transport of transports) {
      test(`${era} era over ${transport}`, { concurrency: 1 }, async (t) => {
        const store = await Store.open(t);
        const endpoint = await store.endpoint(transport, 'lead', 'editor');
        const values = await seed(await connect(legacy, store, endpoint));
        const inspect = inspector(store, endpoint, era);
        await t.test('reads resources', () => readResources(inspect, era, values));
        await t.test('gets a prompt', () => getPrompt(inspect, values));
        await t.test('lists tools with --strict, and calls them', () => useTools(inspect));
      });
    }
  }
});
