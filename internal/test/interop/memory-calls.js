// Seeded, awkward calls to the memory tools.

const names = [
  'Ada', 'ada', 'ADA', ' Ada ', '', ' ', '@x', 'x', 'null', '[]', '__proto__', 'Domain:Example.com', 'domain:example.com', 'ip:192.0.2.01',
  'edge:1', 'memory:1', 'Zo\u00eb', 'Zoe\u0308', '東京', '🙂', 'ΟΔΟΣ', 'İzmir', 'a\0b', 'a\nb', `"';--%_\\`, 'n'.repeat(512), 'n'.repeat(513), 'é'.repeat(4000),
];
const entityTypes = ['person', 'Person', 'domain', 'Domain', 'location', 'Individual', 'Entity', 'foreign-domain', '', ' padded ', 'a:b', 'a\tb', 't'.repeat(60), 't'.repeat(700)];
const relationTypes = ['knows', 'KNOWS', 'works at', '', ' ', '@x', 'a\0b', 'r'.repeat(600)];
const facts = [
  'likes tea', 'Likes Tea', '', ' ', 'null', '1', '1.0', '["a"]', '<b>&</b>', 'line\u2028break\u2029', '\\u2028', '\0\b\f\x1f\x7f', 'Straße', 'ΣΊΣΥΦΟΣ', '🙂 ok', 'f'.repeat(3000),
];
const queries = ['', ' ', 'ada', 'TEA', 'likes tea', 'tea likes', 'PERSON', 'foreign', 'entity', 'memory:', '%', '_', '.*', '\\', '"', '\0', 'ss', 'ß', 'σ', 'ς', 'οδος', 'i', 'İ', 'zoe', '東', 'null', 'nnn'];
const misfits = [undefined, null, 7, true, 'text', {}, [], [null], [{}], [[]], [7, 'x'], [{ name: 1, from: null, entityName: 'x', contents: [1] }]];

export const argumentOf = {
  create_entities: 'entities', create_relations: 'relations', add_observations: 'observations', delete_entities: 'entityNames',
  delete_observations: 'deletions', delete_relations: 'relations', read_graph: 'ignored', search_nodes: 'query', open_nodes: 'names',
};

/** Gives a function that draws the next [tool, arguments], mostly about what the graph holds. */
export function drawCalls(seed) {
  let state = seed;
  const below = (n) => Math.floor(((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32) * n);
  const pick = (values) => values[below(values.length)];
  const some = (draw) => Array.from({ length: below(5) }, draw).flatMap((value) => (below(8) ? [value] : [value, value]));

  return (graph) => {
    const name = () => (graph.entities.length && below(12) ? pick(graph.entities).name : pick(names));
    const observations = () => some(() => pick(facts));
    const relation = () => (graph.relations.length && !below(3) ? pick(graph.relations) : { from: name(), to: name(), relationType: pick(relationTypes) });
    const draws = {
      create_entities: () => some(() => ({ observations: observations(), entityType: pick(entityTypes), name: pick(names), extra: 1 })),
      create_relations: () => some(relation),
      add_observations: () => some(() => ({ entityName: name(), contents: observations() })),
      delete_entities: () => some(() => pick(names)),
      delete_observations: () => some(() => ({ entityName: name(), observations: observations() })),
      delete_relations: () => some(relation),
      read_graph: () => 'anything',
      search_nodes: () => pick(queries),
      open_nodes: () => some(name),
    };
    const tool = pick([...Object.keys(draws), 'create_entities', 'create_relations', 'create_relations']);
    const wellFormed = below(10) > 0;
    return { tool, args: { [argumentOf[tool]]: wellFormed ? draws[tool]() : pick(misfits) }, wellFormed };
  };
}
