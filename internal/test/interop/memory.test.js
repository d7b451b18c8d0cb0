// The toolset memory against the server that it stands in for. docs/memory.md lists the differences.
import assert from 'node:assert/strict';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { test } from 'node:test';

import { connect, legacy, modern, watchUpdates } from './clients.js';
import { timeline } from './fixture.js';
import { drawCalls } from './memory-calls.js';
import { commandPath, Store } from './store.js';

const uri = 'memory://knowledge-graph';
const entity = (name, ...observations) => ({ name, entityType: 'person', observations });
const knows = (from, to) => ({ from, to, relationType: 'knows' });
const unique = (values) => [...new Map(values.map((value) => [JSON.stringify(value), value])).values()];

/** Starts both servers. If there are lines, the real one has them as its file and ours imports that. */
async function startBoth(t, lines) {
  const store = await Store.open(t);
  const file = join(store.folder, 'memory.jsonl');
  const endpoint = await store.endpoint('stdio', 'ann', 'editor');
  endpoint.args.push('--toolsets', 'memory');
  if (lines) {
    await writeFile(file, lines.map((line) => JSON.stringify(line)).join('\n'));
    const imported = await store.run(endpoint.command, ['import', file, '--data', join(store.folder, 'data')]);
    assert.equal(imported.code, 0, imported.stderr);
  }
  const original = { command: process.execPath, args: [commandPath('mcp-server-memory')], env: { ...store.env, MEMORY_FILE_PATH: file }, stderr: 'ignore' };
  const [real, ours] = await Promise.all([original, endpoint].map((to) => connect(legacy, store, to)));
  await Promise.all([real.listTools(), ours.listTools()]); // from here on, replies are checked against the output schemas
  const both = (name, args) => Promise.all([real, ours].map((client) => client.callTool({ name, arguments: args })));
  const agree = async (name, args) => {
    const [expected, actual] = await both(name, args);
    assert.deepEqual(actual, expected, `${name} ${JSON.stringify(args)}`);
    return actual.structuredContent;
  };
  return { store, endpoint, real, ours, both, agree };
}

/** The call that does on the real server what ours does with one that repeats itself. */
function withoutRepeats(tool, args) {
  if (tool === 'create_relations') return { relations: unique(args.relations) };
  if (tool === 'add_observations') return { observations: args.observations.map((one) => ({ ...one, contents: unique(one.contents) })) };
  if (tool !== 'create_entities') return args;
  const byName = new Map();
  for (const one of structuredClone(args.entities)) {
    const first = byName.get(one.name);
    if (first) first.observations.push(...unique(one.observations).filter((fact) => !first.observations.includes(fact)));
    else byName.set(one.name, one);
  }
  return { entities: [...byName.values()] };
}

/** How our refusal of some relations starts, if they cannot all be edges. */
function refusalOf(relations, graph) {
  for (const { from, to } of relations) {
    const missing = [from, to].find((end) => !graph.entities.some(({ name }) => name === end));
    if (missing !== undefined) return `Entity with name ${missing} not found. `;
    if (from === to) return `Entity with name ${from} cannot have a relation to itself. `;
  }
}

for (const seed of [1, 2, 3, 4, 5]) {
  test(`seed ${seed}: every reply is the real server's`, async (t) => {
    const { real, ours, agree } = await startBoth(t);
    const draw = drawCalls(seed);
    const succeeded = new Set();
    let graph = await agree('read_graph');
    for (let step = 0; step < 300; step++) {
      const { tool, args, wellFormed } = draw(graph);
      const context = `step ${step}: ${tool} ${JSON.stringify(args)}`;
      const actual = await ours.callTool({ name: tool, arguments: args });
      const refusal = wellFormed && tool === 'create_relations' && refusalOf(args.relations, graph);
      if (refusal) assert(actual.isError && actual.content[0].text.startsWith(refusal), context);
      else assert.deepEqual(actual, await real.callTool({ name: tool, arguments: wellFormed ? withoutRepeats(tool, args) : args }), context);
      if (!actual.isError) succeeded.add(tool);
      graph = await agree('read_graph');
    }
    assert.equal(succeeded.size, 9);
    assert(graph.entities.length > 5 && graph.relations.length > 0, 'the calls must build a graph');
  });
}

test('the tools have the same names, schemas and annotations', async (t) => {
  const { real, ours } = await startBoth(t);
  const wording = ['description', 'title', '$schema', 'additionalProperties', 'execution'];
  const shapes = async (client) => JSON.parse(JSON.stringify((await client.listTools()).tools, (key, value) => (wording.includes(key) ? undefined : value)));
  assert.deepEqual(await shapes(ours), await shapes(real));
});

test('the resource reads the same, and tells of a write by another process', async (t) => {
  const { store, endpoint, real, ours, agree } = await startBoth(t);
  await agree('create_entities', { entities: [entity('Ada', 'a <b>')] });
  assert.deepEqual(await ours.readResource({ uri }), await real.readResource({ uri }));
  assert((await ours.listResources()).resources.some((resource) => resource.uri === uri));

  const nextUpdate = watchUpdates(legacy, ours);
  const unsubscribe = await legacy.subscribe(ours, uri);
  const other = await connect(modern, store, endpoint);
  await other.callTool({ name: 'create_entities', arguments: { entities: [entity('Bo')] } });
  assert.equal(await nextUpdate(), uri);
  await unsubscribe();
  const listening = await other.listen({ resourceSubscriptions: [uri, timeline] });
  assert.deepEqual(listening.honoredFilter.resourceSubscriptions, [timeline]);
  await listening.close();
});

test('an imported file reads as the real server reads it, and goes on the same', async (t) => {
  const entities = [
    entity('Zed', 'b', 'a'), entity('zed'), entity('@x'), entity('Domain:Example.com'), { ...entity('old'), createdAt: '2025-01-01' },
    ...['domain', 'location', '', ' padded '].map((entityType) => ({ name: `a ${entityType}`, entityType, observations: ['x'] })),
    entity('n'.repeat(600)), entity(''),
  ];
  const relations = [knows('zed', 'Zed'), knows('@x', 'Domain:Example.com'), knows('Zed', 'n'.repeat(600)), { from: '', to: 'old', relationType: '' }];
  const { agree } = await startBoth(t, [...entities.map((one) => ({ type: 'entity', ...one })), ...relations.map((one) => ({ type: 'relation', ...one }))]);
  assert.equal((await agree('read_graph')).entities.length, entities.length);
  assert.deepEqual(await agree('create_entities', { entities }), { entities: [] });
  assert.deepEqual(await agree('create_relations', { relations }), { relations: [] });
  await agree('add_observations', { observations: entities.map(({ name }) => ({ entityName: name, contents: ['a', 'c'] })) });
  await agree('delete_relations', { relations: relations.slice(1) });
  await agree('read_graph');
});

const text = (result) => result.content[0].text;
const differences = {
  'a relation to a missing entity': ['create_relations', { relations: [knows('Ada', 'Bo'), knows('Ada', 'Cy')] }, 2, /^Entity with name Cy not found\. /],
  'a relation to itself': ['create_relations', { relations: [knows('Ada', 'Ada')] }, 1, /^Entity with name Ada cannot have a relation to itself\. /],
  'an entity past 1 MiB': ['create_entities', { entities: [entity('Cy', 'x'.repeat(1 << 20))] }, 1, /^LIMIT_EXCEEDED: properties is past the limit of 1048576 bytes/],
  'over 10,000 changes': ['create_entities', { entities: Array.from({ length: 10_001 }, (_, i) => entity(`${i}`)) }, 10_001, /^LIMIT_EXCEEDED: the call is past the limit of 10000 /],
  'a name twice': ['create_entities', { entities: [entity('Cy', 'a'), entity('Cy', 'a', 'b')] }, 2, [entity('Cy', 'a', 'b')]],
  'a relation twice': ['create_relations', { relations: [knows('Ada', 'Bo'), knows('Ada', 'Bo')] }, 2, [knows('Ada', 'Bo')]],
};

for (const [name, [tool, args, storedByReal, expected]] of Object.entries(differences)) {
  test(`difference: ${name}`, async (t) => {
    const { ours, both, agree } = await startBoth(t);
    await agree('create_entities', { entities: [entity('Ada'), entity('Bo')] });
    const before = await agree('read_graph');
    const [original, actual] = await both(tool, args);
    assert.equal(JSON.parse(text(original)).length, storedByReal);
    if (!(expected instanceof RegExp)) return assert.deepEqual(JSON.parse(text(actual)), expected);
    assert(actual.isError);
    assert.match(text(actual), expected);
    assert.deepEqual((await ours.callTool({ name: 'read_graph' })).structuredContent, before);
  });
}

test('difference: an observation twice, half of a surrogate pair, and a list sent as a string', async (t) => {
  const { both, agree } = await startBoth(t);
  await agree('create_entities', { entities: [entity('Ada')] });
  const added = async (...contents) =>
    (await both('add_observations', { observations: [{ entityName: 'Ada', contents }] })).map((result) => result.structuredContent.results[0].addedObservations);
  assert.deepEqual(await added('a', 'a'), [['a', 'a'], ['a']]);
  assert.deepEqual(await added('cut \ud83d'), [['cut \ud83d'], ['cut \ufffd']]);

  const [original, actual] = await both('open_nodes', { names: '["Ada"]' });
  assert(original.isError);
  assert.equal(actual.structuredContent.entities[0].name, 'Ada');
});
