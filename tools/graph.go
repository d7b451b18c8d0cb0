package tools

import (
	"context"

	"graphconductor/conductor"
)

const submitDescription = "Write to the graph, atomically. The payload for each command_type:\n" +
	"- create_node: entity_type, properties, id?, if_exists?\n" +
	"- create_edge: source_id, target_id, edge_type, properties?, id?, if_exists?\n" +
	"- update_node, update_edge: id, and any of properties, unset, add_to_set, remove_from_set, increment, " +
	"merge_strategy\n" +
	"- delete_node (its edges go too), delete_edge: id\n" +
	"- merge_nodes: id, from_ids. Their properties and edges move to id, and their old ids lead to it\n" +
	"- batch_mutation: operations\n" +
	`Keyed types get predictable ids: {"entity_type":"Domain","properties":{"domain":"Example.com"}} is ` +
	"domain:example.com. Likewise Ip (address), Email (email), Website (url), Phone (number), " +
	"Username (value), CIDR (network), ASN (asn_str), CryptoWallet (address). " +
	"Other ids are generated and come back in changes.\n" +
	"Send one correlation_id for your whole task, an idempotency_key for each write, " +
	"and expected_versions when you overwrite or delete what you read. " +
	`Use if_exists "merge" for a keyed node or an edge that others may have found too. ` +
	"Every error has a hint."

func graphTools() []tool {
	type session = conductor.Session
	return append([]tool{
		define(spec{name: "submit_command", title: "Write to the graph", effect: destructive,
			description: submitDescription},
			(*session).Submit),
		define(spec{name: "read_node_with_version", title: "Read a node", effect: readOnly,
			description: "Read one node or edge with its version, for expected_versions; now or in the past. " +
				"Name it by node_id, or by entity_type and key."},
			(*session).ReadNode),
		define(spec{name: "read_region", title: "Read a region", effect: readOnly,
			description: "Read the nodes around node_ids and the edges among them, with versions; " +
				"now or in the past. Claims never block reads."},
			(*session).ReadRegion),
		define(spec{name: "claim_region", title: "Claim a region", effect: additive,
			description: "Reserve part of the graph before slow work, so that nobody else writes there; " +
				"all or nothing. Send the claim_id with each write there, and call release_claim when done. " +
				"If a reply lists waiters, finish soon."},
			(*session).Claim),
		define(spec{name: "renew_claim", title: "Renew a claim", effect: additiveIdempotent,
			description: "Keep a claim alive through a long pause between writes. " +
				"CLAIM_LOST means claim and read again."},
			(*session).RenewClaim),
		define(spec{name: "release_claim", title: "Release a claim", effect: additiveIdempotent,
			description: "End a claim, so that waiting agents and queued commands go on."},
			(*session).ReleaseClaim),
		define(spec{name: "read_timeline", title: "Read the timeline", effect: readOnly,
			description: "Who wrote what, when, in which run, and whether it was undone. Newest first."},
			(*session).Timeline),
		define(spec{name: "revert_run", title: "Undo a run", effect: destructiveIdempotent,
			description: "Undo all writes under one correlation_id as one new event, " +
				"keeping what others wrote since. Editors and admins can revert any run, other roles their own. " +
				"To redo, revert the revert."},
			(*session).RevertRun),
		define(spec{name: "revert_event", title: "Undo an event", effect: destructiveIdempotent,
			description: "Undo one event, as revert_run does a run. Reverting a revert is redo."},
			(*session).RevertEvent),
		define(spec{name: "get_command", title: "Check a command", effect: readOnly,
			description: "Tell a command's state: queued, applied, dead_lettered or cancelled."},
			(*session).Command),
		define(spec{name: "cancel_command", title: "Cancel a queued command", effect: destructiveIdempotent,
			description: "Take your command out of the queue. Check state in the reply: it may already be applied."},
			(*session).CancelCommand),
		define(spec{name: "dlq_list", title: "List dead letters", effect: readOnly,
			description: "List, newest first, the commands that a role did not allow and the queued ones that " +
				"failed or expired."},
			(*session).DeadLetters),
		define(spec{name: "dlq_retry", title: "Retry a dead letter", effect: destructiveIdempotent,
			description: "Check a dead letter afresh under your role and apply it, at most once. " +
				"An admin's retry is an approval."},
			(*session).RetryDeadLetter),
		define(spec{name: "dlq_dismiss", title: "Dismiss a dead letter", effect: destructiveIdempotent,
			description: "Drop a dead letter without applying it."},
			(*session).DismissDeadLetter),
		define(spec{name: "describe_types", title: "List entity types", effect: readOnly,
			description: "List the entity types with their key and required properties. " +
				"Built-in types also take properties of your own."},
			(*session).DescribeTypes),
		define(spec{name: "define_type", title: "Define an entity type", effect: additiveIdempotent,
			usable:      func(role conductor.Role) bool { return role.DefineTypes },
			description: "Add an entity type to the workspace, or replace the schema of one that was added."},
			(*session).DefineType),
		define(spec{name: "get_status", title: "Get status", effect: readOnly,
			description: "Your identity and rights, the latest seq, counts, live claims, " +
				"and the depth of the queue and dead letter queue."},
			func(s *session, ctx context.Context, _ struct{}) (*conductor.Overview, error) { return s.Status(ctx) }),
	}, findTools()...)
}
