// A small graph, and what every client should see of it.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';

import { UriTemplate } from '@modelcontextprotocol/sdk/shared/uriTemplate.js';

import { call } from './clients.js';

export const site = 'domain:example.com';
// The run's id needs escaping in a URI.
export const run = 'dns/example 1';
export const timeline = 'conductor://default/timeline';

export const toolNames = readdirSync(new URL('../../../schemas/tools', import.meta.url))
  .filter((file) => file.endsWith('.json'))
  .map((file) => file.replace(/\.json$/, ''))
  .filter((name) => name !== 'query_cypher') // listed only with Neo4j
  .sort();

export const command = (command_type, payload, rest) => ({ command_type, payload, ...rest });
export const createDomain = (domain, rest) => command('create_node', { entity_type: 'Domain', properties: { domain } }, rest);

/** Writes the graph, and gives a value for each variable of the resource templates and prompts. */
export async function seed(client) {
  const operations = [
    createDomain('example.com'),
    command('create_node', { entity_type: 'Ip', properties: { address: '192.0.2.10' } }),
    command('create_edge', { source_id: site, edge_type: 'RESOLVES_TO', target_id: 'ip:192.0.2.10' }),
  ];
  const { event_id } = await call(client, 'submit_command', command('batch_mutation', { operations }, { correlation_id: run }));
  return { workspace: 'default', id: site, node_id: site, correlation_id: run, event_id };
}

/** Gives the URI of each listed resource, and of one for each template. */
export function everyURI({ resources }, { resourceTemplates }, values) {
  const listed = resources.map(({ uri }) => uri);
  assert(listed.includes(timeline), listed.join('\n'));
  assert(resourceTemplates.length > 0);
  const filled = resourceTemplates.map(({ uriTemplate }) => new UriTemplate(uriTemplate).expand({ ...values, hops: '2' }));
  return [...new Set([...listed, ...filled])];
}

/** Each resource has Markdown for people and JSON for programs. */
export function checkResource(uri, { contents }) {
  assert.deepEqual(contents.map((part) => [part.uri, part.mimeType]), [[uri, 'text/markdown'], [uri, 'application/json']]);
  assert.match(contents[0].text, /^# /m);
  assert.equal(JSON.parse(contents[1].text).status, 'SUCCESS');
  if (/\/(timeline|runs\/|events\/|nodes\/|regions\/)/.test(uri)) {
    for (const { text } of contents) assert(text.includes(site), text);
  }
}

/** Gives a prompt's required argument, which its text must repeat. */
export function requiredArgument(prompt, values) {
  const { name } = prompt.arguments.find(({ required }) => required);
  return [name, values[name]];
}
