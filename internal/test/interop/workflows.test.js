// The toolset "workflows". A graph goes as an object and as YAML, and a result and a message as plain text.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { describe, test } from 'node:test';

import { call, connect, legacy, modern, replyOf, watchUpdates } from './clients.js';
import { checkResource, everyURI, run, seed } from './fixture.js';
import { inspector } from './inspector.js';
import { Store, transports } from './store.js';

const flags = ['--toolsets', 'graph,workflows'];
const workflowsTools = readdirSync(new URL('../../../schemas/tools/workflows', import.meta.url)).map((file) => file.replace(/\.json$/, ''));
const awaits = 'conductor://default/awaits';
const name = 'review';

const ask = { id: 'ask', kind: 'human', human: { principal: { kind: 'user', ref: 'lead' }, message: 'Keep {{steps.work.text}}?' } };
const graph = {
  entryStepId: 'work',
  steps: [{ id: 'work', kind: 'agent', agentId: 'workers', prompt: 'Look up {{ctx.domain}}' }, ask],
  transitions: [{ id: 'on', source: 'work', target: 'ask' }],
};

async function useTools(tools, send) {
  for (const tool of workflowsTools) assert(tools.some(({ name }) => name === tool), tool);
  const used = new Set();
  const use = (tool, args) => (used.add(tool), send(tool, args));
  assert.equal((await use('publish_workflow', { name, graph })).version, 1);
  assert.equal((await use('edit_workflow', { name, patches: [{ op: 'remove_transition', id: 'on' }] })).errors[0].code, 'unreachable_step');
  assert.equal((await use('list_workflows', { name })).workflows[0].has_draft, true);
  assert.equal((await use('start_workflow', { name, dry_run: true, answers: { ask: true } })).outcome, 'completed');
  const { correlation_id } = await use('start_workflow', { name, input: { domain: 'example.com' } });
  const { task_id, prompt } = (await use('next_task', { queue: 'workers' })).task;
  assert.equal(prompt, 'Look up example.com');
  assert((await use('renew_task', { task_id, lease_seconds: 600 })).lease_expires_at);
  assert.equal((await use('complete_task', { task_id, result: 'one address' })).next_step_id, 'ask');
  const [{ await_id, message }] = (await use('list_awaits', { correlation_id })).awaits;
  assert.equal(message, 'Keep one address?');
  assert.equal((await use('respond_to_await', { await_id, approved: true })).state, 'completed');
  assert.deepEqual((await send('read_run', { correlation_id })).workflow.steps.map(({ verdict }) => verdict), ['done', 'approved']);

  await use('manage_workflows', { action: 'declare_event', name: 'seen' });
  assert.deepEqual((await use('emit_event', { event_id: 'seen', payload: { n: 1 } })).runs, []);
  await use('manage_workflows', { action: 'put_blueprint', name: 'reader', definition: 'flow: {read: {input: pages}}\ninterfaces: {load: pages}' });
  await use('manage_workflows', { action: 'start_flow', name: 'news', blueprint: 'reader' });
  assert.equal((await use('send_to_flow', { flow: 'news', interface: 'load', message: 'a page' })).queue, 'pages');
  assert.deepEqual([...used].sort(), workflowsTools.sort(), 'a tool has no call in this file');
}

async function useResources(library, client) {
  await call(client, 'publish_workflow', { name: 'ask', graph: 'entryStepId: ask\nsteps: [{id: ask, kind: human, human: {principal: {kind: user, ref: lead}}}]' });
  await call(client, 'start_run', { name: 'seed', correlation_id: run });
  const values = { ...(await seed(client)), name: 'ask' };
  const uris = everyURI(await client.listResources(), await client.listResourceTemplates(), values);
  assert(uris.includes(awaits) && uris.includes('conductor://default/workflows/ask'), uris.join('\n'));
  for (const uri of uris) checkResource(uri, await client.readResource({ uri }));

  const nextUpdate = watchUpdates(library, client);
  const unsubscribe = await library.subscribe(client, awaits);
  await call(client, 'start_workflow', { name: 'ask' });
  assert.equal(await nextUpdate(), awaits);
  await unsubscribe();
}

for (const library of [legacy, modern]) {
  for (const transport of transports) {
    test(`${library.name} uses workflows over ${transport}`, async (t) => {
      const store = await Store.open(t, flags);
      const client = await connect(library, store, await store.endpoint(transport, 'lead', 'editor'));
      await useResources(library, client);
      await useTools((await client.listTools()).tools, (tool, args) => call(client, tool, args));
      assert.equal((await call(client, 'next_task', { queue: 'pages' })).task.message, 'a page');
      const { details } = await call(client, 'publish_workflow', { name }, 'VALIDATION_ERROR');
      assert.deepEqual(details.errors[0].nodeIds, ['ask']);
      for (const tool of workflowsTools) await call(client, tool, { no_such_argument: 1 }, 'VALIDATION_ERROR');
    });
  }
}

describe('MCP Inspector uses workflows', { concurrency: 2 }, () => {
  // Each call costs a start of Inspector, so each era takes one transport.
  for (const [era, transport] of [['legacy', 'stdio'], ['modern', 'http']]) {
    test(`${era} era over ${transport}`, async (t) => {
      const store = await Store.open(t, flags);
      const inspect = inspector(store, await store.endpoint(transport, 'lead', 'editor'), era);
      const { tools } = await inspect('tools/list', ['--strict']);
      await useTools(tools, async (tool, args) => replyOf(await inspect('tools/call', ['--tool-name', tool, '--tool-args-json', JSON.stringify(args)])));
    });
  }
});
