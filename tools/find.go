package tools

import "graphconductor/conductor"

// findTools returns the tools of the graph toolset that find entities whose ids the caller does not know.
func findTools() []tool {
	type session = conductor.Session
	return []tool{
		define(spec{name: "search_graph", title: "Search the graph", effect: readOnly,
			description: "Find nodes by any word in their properties, in any case or accents. Best first: " +
				"an exact id or key, then more and rarer words. " +
				"Without query, lists the nodes that pass the filters. Search before you create what may exist."},
			(*session).Search),
		define(spec{name: "find_paths", title: "Find paths", effect: readOnly,
			description: "How two nodes are connected: paths as node_ids and edges, shortest first, 10 by default. " +
				"An empty list means none, unless truncated is set."},
			(*session).FindPaths),
		define(spec{name: "diff_graph", title: "Compare two points", effect: readOnly,
			description: "The nodes and edges added, removed and changed (with property deltas) since from_seq, " +
				"or by one run. Net: what was changed back is left out. Totals cover all pages."},
			(*session).Diff),
	}
}
