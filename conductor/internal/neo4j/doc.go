// Package neo4j keeps a copy of the graph in Neo4j, so that it can be queried with Cypher. The SQL store
// remains the source of truth: no write waits for Neo4j, and a copy that is lost is made again.
//
// # Following the journal
//
// Each workspace has a _Cursor node that records how far its copy has come (cursor.go). One Neo4j transaction
// locks that node, writes the current state of the entities in the next page of history, and moves the cursor
// (page.go, catchup.go, write.go). A crash or a second process therefore does no harm. follow.go runs this in
// the background, and layout.go and the values files decide how an entity looks in Neo4j.
//
// # Flowsint sketches
//
// A workspace can instead be a Flowsint sketch, which uses Flowsint's own layout. People edit a sketch in
// Flowsint's page, which writes straight to Neo4j, so changes flow in two directions:
//
//   - Import, from the sketch to the graph: edits made in Flowsint are committed to the journal as events
//     (sketch_import.go).
//   - Export, from the graph to the sketch: the graph's state is written to Flowsint's nodes and edges
//     (sketch_export_plan.go, sketch_export.go). A node that would break Flowsint's reader is withheld, which
//     means that it is kept in Neo4j where Flowsint does not show it.
//
// To tell which side changed, every synced node carries a ledger: digests of its content, and a list of its
// outgoing edges, as of the last sync (sketch_node.go). The follower only ever changes a node together with
// its ledger. So a node that differs from its ledger was edited by someone else, however far behind the
// follower is, and a graph node that differs from the ledger has yet to be exported.
//
// Both directions run in one transaction, a syncTx (sketch_sync.go). It locks and loads some nodes
// (sketch_load.go), imports their edits, and only then exports. So an export never overwrites an edit, and
// where both sides changed the same property, the person's edit wins. Two things start a syncTx: new events in
// the journal, and a scan that finds nodes which differ from their ledgers (sketch_scan.go).
//
// # Other files
//
// verify.go and rebuild.go check and repair a copy, adopt.go takes over a graph that is already in Neo4j, and
// the query files run a caller's read-only Cypher.
package neo4j
