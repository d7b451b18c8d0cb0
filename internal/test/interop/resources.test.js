import assert from 'node:assert/strict';
import { test } from 'node:test';

import { call, connect, legacy, modern, watchUpdates } from './clients.js';
import { checkResource, createDomain, everyURI, requiredArgument, seed, timeline } from './fixture.js';
import { Store, transports } from './store.js';

async function readResources(library, client, values) {
  for (const uri of everyURI(await client.listResources(), await client.listResourceTemplates(), values)) {
    checkResource(uri, await client.readResource({ uri }));
  }
  await assert.rejects(client.readResource({ uri: 'conductor://default/nodes/missing' }), { code: library.missingResourceCode });
}

async function getPrompts(client, values) {
  const { prompts } = await client.listPrompts();
  assert(prompts.length > 0);
  for (const prompt of prompts) {
    const [name, value] = requiredArgument(prompt, values);
    const { messages } = await client.getPrompt({ name: prompt.name, arguments: { [name]: value } });
    assert(messages[0].content.text.includes(value), messages[0].content.text);
    await assert.rejects(client.getPrompt({ name: prompt.name }), { code: -32602 });
  }
}

async function complete(client, values) {
  for (const [ref, name] of [
    [{ type: 'ref/prompt', name: 'undo' }, 'correlation_id'],
    [{ type: 'ref/prompt', name: 'enrich' }, 'node_id'],
    [{ type: 'ref/resource', uri: 'conductor://{workspace}/nodes/{id}' }, 'workspace'],
    [{ type: 'ref/resource', uri: 'conductor://{workspace}/nodes/{id}' }, 'id'],
    [{ type: 'ref/resource', uri: 'conductor://{workspace}/events/{event_id}' }, 'event_id'],
  ]) {
    const { completion } = await client.complete({ ref, argument: { name, value: values[name].slice(0, 3) } });
    assert.deepEqual(completion.values, [values[name]]);
  }
}

async function hearAnotherProcess(library, client, store) {
  const nextUpdate = watchUpdates(library, client);
  const unsubscribe = await library.subscribe(client, timeline);
  const writer = await connect(library, store, await store.endpoint('stdio', 'writer', 'editor'));
  await call(writer, 'submit_command', createDomain('news.example'));
  assert.equal(await nextUpdate(), timeline);
  assert.match((await client.readResource({ uri: timeline })).contents[0].text, /domain:news\.example/);
  await unsubscribe();
  await call(client, 'get_status', {}); // the connection outlives the subscription
}

for (const library of [legacy, modern]) {
  for (const transport of transports) {
    test(`${library.name} over ${transport}`, async (t) => {
      const store = await Store.open(t);
      const client = await connect(library, store, await store.endpoint(transport, 'lead', 'editor'));
      const values = await seed(client);
      await t.test('reads every resource', () => readResources(library, client, values));
      await t.test('gets every prompt', () => getPrompts(client, values));
      await t.test('completes arguments', () => complete(client, values));
      await t.test("hears of another process's write", { timeout: 60_000 }, () => hearAnotherProcess(library, client, store));
    });
  }
}
