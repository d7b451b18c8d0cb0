// Once they have listed the tools, both clients check each reply against its output schema; SDK 1 checks errors too.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { call, connect, legacy, modern } from './clients.js';
import { command, createDomain, run, seed, site, toolNames } from './fixture.js';
import { Store, transports } from './store.js';

const tag = (rest) => command('update_node', { id: site, add_to_set: { tags: ['seen'] } }, rest);

async function write(admin) {
  await admin('define_type', { name: 'Ticket', key: 'number', schema: { required: ['title'] } });
  const { types } = await admin('describe_types', { names: ['Ticket', 'Domain'] });
  assert.deepEqual(types.map(({ key }) => key).sort(), ['domain', 'number']);

  const keyed = createDomain('example.org', { idempotency_key: 'once' });
  const first = await admin('submit_command', keyed);
  assert.equal((await admin('submit_command', keyed, 'DUPLICATE')).event_id, first.event_id);
  await admin('submit_command', createDomain('example.net', { idempotency_key: 'once' }), 'IDEMPOTENCY_KEY_REUSED');
  await admin('submit_command', createDomain('example.org'), 'ALREADY_EXISTS');
  const stale = await admin('submit_command', tag({ expected_versions: { [site]: 7 } }), 'VERSION_CONFLICT');
  assert.equal(stale.details.current[0].version, 1);
}

async function claimAndQueue(admin, scout) {
  const { claim_id } = await admin('claim_region', { node_ids: [site], hops: 1, purpose: 'interop' });
  await scout('claim_region', { node_ids: [site] }, 'REGION_BUSY');
  await scout('submit_command', tag(), 'REGION_BUSY');
  const { command_id } = await scout('submit_command', tag({ queue: true }), 'QUEUED');
  assert.equal((await scout('get_command', { command_id })).state, 'queued');
  const status = await admin('get_status', {});
  assert.deepEqual([status.claims.length, status.queue_depth], [1, 1]);
  await admin('renew_claim', { claim_id, ttl_seconds: 600 });
  await admin('submit_command', tag({ claim_id }));
  assert.equal((await scout('cancel_command', { command_id })).state, 'cancelled');
  await admin('release_claim', { claim_id });
  await admin('renew_claim', { claim_id }, 'CLAIM_LOST');
}

async function deadLetters(admin, scout) {
  for (const id of ['domain:example.org', site]) await scout('submit_command', command('delete_node', { id }), 'PERMISSION_DENIED');
  const [newer, older] = (await admin('dlq_list', {})).entries;
  await admin('dlq_dismiss', { command_id: newer.command_id });
  const { changes } = await admin('dlq_retry', { command_id: older.command_id });
  assert.deepEqual(changes.map(({ op, id }) => [op, id]), [['deleted', 'domain:example.org']]);
}

async function read(admin, event_id) {
  const { node, edges } = await admin('read_node_with_version', { node_id: site, include: ['edges', 'history', 'blame'] });
  assert.deepEqual(node.properties.tags, ['seen']);
  assert.equal((await admin('read_node_with_version', { node_id: edges[0].id })).edge.edge_type, 'RESOLVES_TO');
  await admin('read_node_with_version', { node_id: 'domain:missing.example' }, 'NOT_FOUND');
  assert.equal((await admin('read_region', { node_ids: [site] })).nodes.length, 2);
  assert((await admin('read_timeline', { limit: 1 })).next_cursor);
  assert.equal((await admin('read_timeline', { event_id })).events[0].changes.length, 3);
  assert.equal((await admin('read_timeline', { group_by: 'run' })).runs.at(-1).correlation_id, run);
}

async function find(admin) {
  assert.equal((await admin('search_graph', { query: 'seen' })).nodes[0].id, site);
  const { edges } = await admin('read_region', { node_ids: [site] });
  assert.equal((await admin('find_paths', { source_id: site, target_id: edges[0].target_id })).paths.length, 1);
  assert.equal((await admin('diff_graph', { correlation_id: run })).total_added, 3);
}

async function revert(admin) {
  await admin('revert_run', { correlation_id: run }, 'REVERT_CONFLICT');
  const keep = { correlation_id: run, on_conflict: 'keep' };
  assert((await admin('revert_run', { ...keep, dry_run: true })).conflicts.length > 0);
  const { event_id } = await admin('revert_run', keep);
  await admin('revert_event', { event_id });
  await admin('revert_event', { event_id }, 'ALREADY_REVERTED');
}

for (const library of [legacy, modern]) {
  for (const transport of transports) {
    test(`${library.name} calls every tool over ${transport}`, async (t) => {
      const store = await Store.open(t);
      const succeeded = new Set();
      const join = async (agent, role) => {
        const client = await connect(library, store, await store.endpoint(transport, agent, role));
        const { tools } = await client.listTools();
        const caller = (name, args, status) => {
          if (!status) succeeded.add(name);
          return call(client, name, args, status);
        };
        return { client, tools, caller };
      };
      const { client, tools, caller: admin } = await join('lead', 'admin');
      const { caller: scout } = await join('scout', 'enrichment');
      assert.deepEqual(tools.map(({ name }) => name).sort(), toolNames);
      assert.deepEqual(tools.filter(({ outputSchema }) => !outputSchema), []);

      const { event_id } = await seed(client);
      await write(admin);
      await claimAndQueue(admin, scout);
      await deadLetters(admin, scout);
      await read(admin, event_id);
      await find(admin);
      await revert(admin);
      assert.deepEqual([...succeeded].sort(), toolNames, 'a tool has no successful call in this file');

      for (const name of toolNames) await admin(name, { no_such_argument: 1 }, 'VALIDATION_ERROR');
      await assert.rejects(client.callTool({ name: 'no_such_tool', arguments: {} }), { code: -32602 });
    });
  }
}
