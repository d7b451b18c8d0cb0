package tools

import (
	"context"

	"graphconductor/conductor"
	"graphconductor/internal/memory"
)

type (
	entityList struct {
		Entities []memory.Entity `json:"entities"`
	}
	relationList struct {
		Relations []memory.Relation `json:"relations"`
	}
	additionList struct {
		Observations []memory.Addition `json:"observations"`
	}
	addedList struct {
		Results []memory.Added `json:"results"`
	}
	deletionList struct {
		Deletions []memory.Deletion `json:"deletions"`
	}
	namesToDelete struct {
		EntityNames []string `json:"entityNames"`
	}
	namesToOpen struct {
		Names []string `json:"names"`
	}
	memoryQuery struct {
		Query string `json:"query" jsonschema_description:"Matched as one piece of text, so a single word finds the most."`
	}
	confirmation struct {
		Success bool   `json:"success"`
		Message string `json:"message"`
	}
)

// For these outputs, the memory server's text is only a part of the structured content.
func (l entityList) text() string   { return memory.Text(l.Entities) }
func (l relationList) text() string { return memory.Text(l.Relations) }
func (l addedList) text() string    { return memory.Text(l.Results) }
func (c confirmation) text() string { return c.Message }

func deleted(what string) *confirmation { return &confirmation{true, what + " deleted successfully"} }

func mayDo(kind, verb string) func(conductor.Role) bool {
	return func(role conductor.Role) bool { return role.May(kind, verb) }
}

// memoryTools returns drop-in replacements for the tools of @modelcontextprotocol/server-memory.
func memoryTools() []tool {
	writer := memory.NewWriter()
	return append(append(memoryCreators(writer), memoryDeleters(writer)...), memoryReaders()...)
}

func memoryCreators(writer *memory.Writer) []tool {
	return []tool{
		defineMemory(spec{name: "create_entities", title: "Create entities", effect: additive,
			usable: mayDo("node", "create"),
			description: "Remember new people, things or ideas. A name that is already known is left as it is, " +
				"so use add_observations for it. Returns the entities that were created."},
			func(s *conductor.Session, ctx context.Context, in entityList) (*entityList, error) {
				created, err := writer.CreateEntities(ctx, s, in.Entities)
				return &entityList{created}, err
			}),
		defineMemory(spec{name: "create_relations", title: "Create relations", effect: additive,
			usable: mayDo("edge", "create"),
			description: "Link two different entities that exist, so that from, " +
				"relationType and to read as an active sentence. Returns the relations that were new."},
			func(s *conductor.Session, ctx context.Context, in relationList) (*relationList, error) {
				created, err := writer.CreateRelations(ctx, s, in.Relations)
				return &relationList{created}, err
			}),
		defineMemory(spec{name: "add_observations", title: "Add observations", effect: additive,
			usable:      mayDo("node", "update"),
			description: "Remember more facts about entities that exist. Returns the facts that were new."},
			func(s *conductor.Session, ctx context.Context, in additionList) (*addedList, error) {
				added, err := writer.AddObservations(ctx, s, in.Observations)
				return &addedList{added}, err
			}),
	}
}

func memoryDeleters(writer *memory.Writer) []tool {
	return []tool{
		defineMemory(spec{name: "delete_entities", title: "Delete entities", effect: destructiveIdempotent,
			usable:      mayDo("node", "delete"),
			description: "Forget entities by name, with every relation to or from them. Unknown names are ignored."},
			func(s *conductor.Session, ctx context.Context, in namesToDelete) (*confirmation, error) {
				return deleted("Entities"), writer.DeleteEntities(ctx, s, in.EntityNames)
			}),
		defineMemory(spec{name: "delete_observations", title: "Delete observations", effect: destructiveIdempotent,
			usable:      mayDo("node", "update"),
			description: "Forget some facts about entities. Those that are not there are ignored."},
			func(s *conductor.Session, ctx context.Context, in deletionList) (*confirmation, error) {
				return deleted("Observations"), writer.DeleteObservations(ctx, s, in.Deletions)
			}),
		defineMemory(spec{name: "delete_relations", title: "Delete relations", effect: destructiveIdempotent,
			usable:      mayDo("edge", "delete"),
			description: "Forget relations and keep their entities. Those that are not there are ignored."},
			func(s *conductor.Session, ctx context.Context, in relationList) (*confirmation, error) {
				return deleted("Relations"), writer.DeleteRelations(ctx, s, in.Relations)
			}),
	}
}

func memoryReaders() []tool {
	return []tool{
		defineMemory(spec{name: "read_graph", title: "Read the graph", effect: readOnly,
			description: "Recall every entity and relation, oldest first. " +
				"On a large graph prefer search_nodes or open_nodes."},
			func(s *conductor.Session, ctx context.Context, _ struct{}) (*memory.Graph, error) {
				return memory.Read(ctx, s)
			}),
		defineMemory(spec{name: "search_nodes", title: "Search entities", effect: readOnly,
			description: "Recall the entities whose name, type or an observation contains the query, " +
				"in any letter case, with all their relations."},
			func(s *conductor.Session, ctx context.Context, in memoryQuery) (*memory.Graph, error) {
				return memory.Search(ctx, s, in.Query)
			}),
		defineMemory(spec{name: "open_nodes", title: "Open entities", effect: readOnly,
			description: "Recall entities by their exact names, with all their relations."},
			func(s *conductor.Session, ctx context.Context, in namesToOpen) (*memory.Graph, error) {
				return memory.Open(ctx, s, in.Names)
			}),
	}
}
