// The two official TypeScript clients, behind one way to connect and to subscribe.
import assert from 'node:assert/strict';
import { EventEmitter, on } from 'node:events';

import * as modernClient from '@modelcontextprotocol/client';
import * as modernStdio from '@modelcontextprotocol/client/stdio';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { ResourceUpdatedNotificationSchema } from '@modelcontextprotocol/sdk/types.js';

const identity = { name: 'interop', version: '1' };

export const legacy = {
  name: 'SDK 1 (initialize handshake)',
  create: () => new Client(identity),
  Stdio: StdioClientTransport,
  HTTP: StreamableHTTPClientTransport,
  updated: ResourceUpdatedNotificationSchema,
  missingResourceCode: -32002,
  async subscribe(client, uri) {
    await client.subscribeResource({ uri });
    return () => client.unsubscribeResource({ uri });
  },
};

export const modern = {
  name: 'client 2 (2026-07-28)',
  create: () => new modernClient.Client(identity, { versionNegotiation: { mode: { pin: '2026-07-28' } } }),
  Stdio: modernStdio.StdioClientTransport,
  HTTP: modernClient.StreamableHTTPClientTransport,
  updated: 'notifications/resources/updated',
  missingResourceCode: -32602,
  async subscribe(client, uri) {
    const subscription = await client.listen({ resourceSubscriptions: [uri] });
    assert.deepEqual(subscription.honoredFilter.resourceSubscriptions, [uri]);
    return () => subscription.close();
  },
};

/** Connects to one of a store's endpoints, until the store is removed. */
export async function connect(library, store, endpoint) {
  const client = library.create();
  store.defer(() => client.close());
  await client.connect(
    endpoint.url ? new library.HTTP(new URL(endpoint.url), { requestInit: { headers: endpoint.headers } }) : new library.Stdio(endpoint),
  );
  return client;
}

/** Gives a function that waits for the client's next resource update, and returns its URI. */
export function watchUpdates(library, client) {
  const emitter = new EventEmitter();
  const updates = on(emitter, 'update');
  client.setNotificationHandler(library.updated, ({ params }) => void emitter.emit('update', params.uri));
  return async () => (await updates.next()).value[0];
}

/** Checks a tool result's status, and that its two forms agree. It returns the reply. */
export function replyOf(result, status = 'SUCCESS') {
  const reply = result.structuredContent;
  assert.equal(reply?.status, status, JSON.stringify(result));
  assert.deepEqual(JSON.parse(result.content[0].text), reply);
  const refused = !['SUCCESS', 'DUPLICATE', 'QUEUED'].includes(status);
  assert.equal(result.isError ?? false, refused);
  if (refused) assert(reply.message && reply.hint, JSON.stringify(reply));
  return reply;
}

export const call = async (client, name, args, status) => replyOf(await client.callTool({ name, arguments: args }), status);
