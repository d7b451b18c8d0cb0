// The toolset "runs". An input or output is any JSON, so each client also sends and reads one that is no object.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { on, once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';

import { call, connect, legacy, modern, replyOf, watchUpdates } from './clients.js';
import { checkResource, everyURI, run, seed, toolNames } from './fixture.js';
import { inspector } from './inspector.js';
import { Store, transports } from './store.js';

const flags = ['--toolsets', 'graph,runs', '--max-concurrent-runs', '1'];
const runsTools = readdirSync(new URL('../../../schemas/tools/runs', import.meta.url)).map((file) => file.replace(/\.json$/, ''));
const queue = 'conductor://default/run-queue';

async function useTools(tools, send) {
  assert.deepEqual(tools.map(({ name }) => name).sort(), [...toolNames, ...runsTools].sort());
  const used = new Set();
  const use = (name, args) => (used.add(name), send(name, args));
  const { correlation_id } = await use('start_run', { name: 'first', input: 'a question' });
  const second = { correlation_id: 'second' };
  assert.equal((await use('start_run', { ...second, name: 'second', input: { n: 1 } })).state, 'queued');
  assert.equal((await use('prioritise_run', { ...second, priority: 2 })).priority, 2);
  assert.equal((await use('list_runs', { state: 'queued' })).runs[0].name, 'second');
  await use('finish_run', { correlation_id, output: 'an answer' });
  const { input, output } = await use('read_run', { correlation_id });
  assert.deepEqual([input, output], ['a question', 'an answer']);
  assert.deepEqual((await use('abort_run', { ...second, revert: true })).aborted, ['second']);
  assert.deepEqual([...used].sort(), runsTools.sort(), 'a tool has no call in this file');
}

async function readAnyJSON(client) {
  for (const value of [[1, 'two'], 3, false, { a: { b: null } }]) {
    const { correlation_id } = await call(client, 'start_run', { name: 'any', input: value });
    await call(client, 'finish_run', { correlation_id, error: 'no luck' });
    const { input, error } = await call(client, 'read_run', { correlation_id });
    assert.deepEqual([input, error.message], [value, 'no luck']);
    await call(client, 'finish_run', { correlation_id }, 'RUN_NOT_ACTIVE');
  }
  for (const name of runsTools) await call(client, name, { no_such_argument: 1 }, 'VALIDATION_ERROR');
}

async function useResources(library, client) {
  await call(client, 'start_run', { name: 'seed', correlation_id: run });
  const values = await seed(client);
  const uris = everyURI(await client.listResources(), await client.listResourceTemplates(), values);
  assert(uris.includes(queue) && uris.includes(`conductor://default/run-tree/${encodeURIComponent(run)}`), uris.join('\n'));
  for (const uri of uris) checkResource(uri, await client.readResource({ uri }));

  const nextUpdate = watchUpdates(library, client);
  const unsubscribe = await library.subscribe(client, queue);
  await call(client, 'finish_run', { correlation_id: run });
  assert.equal(await nextUpdate(), queue);
  await unsubscribe();
}

for (const library of [legacy, modern]) {
  for (const transport of transports) {
    test(`${library.name} uses runs over ${transport}`, async (t) => {
      const store = await Store.open(t, flags);
      const client = await connect(library, store, await store.endpoint(transport, 'lead', 'editor'));
      await useResources(library, client);
      await useTools((await client.listTools()).tools, (name, args) => call(client, name, args));
      await readAnyJSON(client);
    });
  }
}

describe('MCP Inspector uses runs', { concurrency: 2 }, () => {
  // Each call costs a start of Inspector, so each era takes one transport.
  for (const [era, transport] of [['legacy', 'stdio'], ['modern', 'http']]) {
    test(`${era} era over ${transport}`, async (t) => {
      const store = await Store.open(t, flags);
      const inspect = inspector(store, await store.endpoint(transport, 'lead', 'editor'), era);
      const { tools } = await inspect('tools/list', ['--strict']);
      await useTools(tools, async (name, args) => replyOf(await inspect('tools/call', ['--tool-name', name, '--tool-args-json', JSON.stringify(args)])));
    });
  }
});

test('a call reaches its worker with an idempotencyKey', { skip: !globalThis.WebSocket && 'it needs Node.js 22', timeout: 60_000 }, async (t) => {
  const store = await Store.open(t, flags);
  const token = (await store.endpoint('http', 'worker', 'enrichment')).headers.Authorization.slice('Bearer '.length);
  const socket = new WebSocket(store.url.replace(/^http(.*)\/mcp$/, 'ws$1/api/call'), ['graph-conductor', `bearer.${token}`]);
  store.defer(() => socket.close());
  const messages = on(socket, 'message');
  await once(socket, 'open');
  const request = async (operationId, input) => {
    socket.send(JSON.stringify({ type: 'call.requested', requestId: operationId, operationId, input }));
    return JSON.parse((await messages.next()).value[0].data);
  };
  await request('operations.register', { operations: [{ operationId: 'own.echo' }] });
  const { type, requestId, idempotencyKey } = await request('own.echo', {});
  assert.deepEqual([type, idempotencyKey], ['call.requested', requestId]);
});

test('the worker in docs/protocols.md answers as that page shows', { skip: !globalThis.WebSocket && 'it needs Node.js 22', timeout: 60_000 }, async (t) => {
  const page = readFileSync(new URL('../../../docs/protocols.md', import.meta.url), 'utf8');
  const store = await Store.open(t, flags);
  const tokenOf = async (agent) => (await store.endpoint('http', agent, 'enrichment')).headers.Authorization.slice('Bearer '.length);
  const [TOKEN, callerToken] = [await tokenOf('worker'), await tokenOf('caller')];
  const url = store.url.replace(/^http(.*)\/mcp$/, 'ws$1/api/call');
  const script = join(store.folder, 'worker.mjs');
  writeFileSync(script, /```js\n(.*?)```/s.exec(page)[1]);
  const worker = spawn(process.execPath, [script, url], { env: { ...store.env, TOKEN }, stdio: ['ignore', 'pipe', 'inherit'] });
  store.defer(() => worker.kill());
  assert.match(String(await once(worker.stdout, 'data')), /^serving/);

  const socket = new WebSocket(url, ['graph-conductor', `bearer.${callerToken}`]);
  store.defer(() => socket.close());
  const messages = on(socket, 'message');
  await once(socket, 'open');
  const exchange = [...page.matchAll(/^([→←]) (\{.*)$/gm)];
  assert(exchange.length >= 4);
  const lasting = (text) => JSON.parse(text, (key, value) => (['timestamp', 'correlationId'].includes(key) ? typeof value : value));
  for (const [, direction, frame] of exchange) {
    if (direction === '→') socket.send(frame);
    else assert.deepEqual(lasting((await messages.next()).value[0].data), lasting(frame));
  }
});
