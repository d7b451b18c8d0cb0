package workflows

import (
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/suggest"
)

// maxDefinitions is how many definitions of one kind, such as workflows or roles, a workspace may have. There is a
// limit because some operations read all the definitions of a kind at once.
const maxDefinitions = 1000

// definitionTable reads and writes one kind of named record in the workflow_definitions table. Each record is a T
// that is stored as JSON.
type definitionTable[T any] struct {
	// kind is the value of the table's kind column. It is also the noun that error messages use for a record.
	kind string
	// listedAs is the value of ListRequest.What that lists these records. Hints in error messages mention it.
	listedAs string
}

var (
	workflowRecords = definitionTable[workflowRecord]{"workflow", "workflows"}
	drafts          = definitionTable[Draft]{"draft", "workflows"}
	roles           = definitionTable[Role]{"role", "roles"}
	eventTypes      = definitionTable[EventType]{"event", "events"}
	parameterTypes  = definitionTable[ParameterType]{"parameter type", "parameters"}
	blueprints      = definitionTable[Blueprint]{"blueprint", "blueprints"}
	flows           = definitionTable[Flow]{"flow", "flows"}
	queues          = definitionTable[queue]{"queue", "flows"}
)

const fromDefinitions = " FROM workflow_definitions WHERE workspace = $1 AND kind = $2"

// get returns the record with the given name, or nil if there is none.
func (t definitionTable[T]) get(tx *layer.Tx, name string) *T {
	return layer.Record[T](tx, "SELECT record"+fromDefinitions+" AND name = $3", t.kind, name)
}

// require returns the record with the given name. If there is none, it returns a NOT_FOUND refusal that blames the
// given field of the request.
func (t definitionTable[T]) require(tx *layer.Tx, field, name string) (*T, error) {
	if found := t.get(tx, name); found != nil {
		return found, nil
	}
	return nil, unknownNameError(field, t.kind, t.listedAs, name, t.names(tx))
}

// unknownNameError returns a NOT_FOUND refusal for a name. Its hint suggests the most similar of the known names.
func unknownNameError(field, kind, listedAs, name string, known []string) error {
	hint := `list_workflows with what: "` + listedAs + `" shows them.`
	if nearest := suggest.Nearest(name, known, 1); len(nearest) > 0 {
		hint = "The nearest is " + nearest[0] + ". " + hint
	}
	return model.Refuse(model.NotFound, hint, "there is no %s named %s", kind, model.Quoted(name)).With("field", field)
}

func (t definitionTable[T]) all(tx *layer.Tx) []*T {
	return layer.Records[T](tx, "SELECT record"+fromDefinitions+" ORDER BY name", t.kind)
}

func (t definitionTable[T]) names(tx *layer.Tx) []string {
	return layer.Column[string](tx, "SELECT name"+fromDefinitions+" ORDER BY name", t.kind)
}

// checkLimit returns a refusal if storing a record under name would give the workspace too many records of this
// kind. Replacing an existing record is always allowed.
func (t definitionTable[T]) checkLimit(tx *layer.Tx, name string) error {
	if layer.Value[int64](tx, "SELECT count(*)"+fromDefinitions+" AND name <> $3", t.kind, name) >= maxDefinitions {
		return model.OverLimit("the workspace", t.kind+"s", maxDefinitions, "Remove some, or use another workspace.")
	}
	return nil
}

func (t definitionTable[T]) put(tx *layer.Tx, name string, record *T) {
	tx.Put(store.WorkflowDefinitions, t.kind, name, record)
}

// putWithinLimit stores a record, or returns a refusal if the workspace would then have too many of this kind.
func (t definitionTable[T]) putWithinLimit(tx *layer.Tx, name string, record *T) error {
	if err := t.checkLimit(tx, name); err != nil {
		return err
	}
	t.put(tx, name, record)
	return nil
}

func (t definitionTable[T]) remove(tx *layer.Tx, name string) {
	tx.Exec("DELETE"+fromDefinitions+" AND name = $3", t.kind, name)
}
