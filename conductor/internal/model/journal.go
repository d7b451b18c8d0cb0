package model

// Event types. Any other event is named after its first change, such as NODE_CREATED or EDGE_DELETED.
const (
	EventBatch      = "BATCH"
	EventMerge      = "NODES_MERGED"
	EventRevert     = "REVERT"
	EventForceWrite = "FORCE_WRITE"
)

// Event is one committed command or revert. Only RevertedBy changes afterwards.
type Event struct {
	Seq                int64
	ID, Type           string
	CommandID          string
	CommandType        string
	Agent, Role, Owner string
	CorrelationID      string
	CausationID        string
	At                 Micros
	// RevertedBy is the id of the revert that undid the event. It is cleared if the event is redone.
	RevertedBy string
	Digest     Digest
	// UndoRedo lists, for a revert, the events that it undid and redid.
	UndoRedo UndoRedo
}

// Digest is a summary of an event for timelines. It stays small however many entities the event changed.
type Digest struct {
	Counts   Counts          `json:"counts"`
	First    []ChangeSummary `json:"first,omitempty"`
	Metadata Metadata        `json:"metadata,omitzero"`
}

// Counts tallies changes by what happened.
type Counts struct {
	Created   int `json:"created,omitempty"`
	Updated   int `json:"updated,omitempty"`
	Deleted   int `json:"deleted,omitempty"`
	Unchanged int `json:"unchanged,omitempty"`
}

// Total is the number of entities touched.
func (c Counts) Total() int { return c.Created + c.Updated + c.Deleted + c.Unchanged }

// Count adds one change.
func (c *Counts) Count(op string) {
	switch op {
	case Created:
		c.Created++
	case Updated:
		c.Updated++
	case Deleted:
		c.Deleted++
	default:
		c.Unchanged++
	}
}

// ChangeSummary describes one change without its values.
type ChangeSummary struct {
	Kind       string   `json:"kind"`
	ID         string   `json:"id"`
	Op         string   `json:"op"`
	Type       string   `json:"type"`
	SourceID   string   `json:"source_id,omitempty"`
	TargetID   string   `json:"target_id,omitempty"`
	Properties []string `json:"properties,omitempty"`
}

// Metadata holds the details of an event other than its changes.
type Metadata struct {
	Note           string `json:"note,omitempty"`
	IdempotencyKey string `json:"idempotency_key,omitempty"`
	// RequestedBy and ApprovedBy name the sender and the retrier of a dead letter.
	RequestedBy   string `json:"requested_by,omitempty"`
	ApprovedBy    string `json:"approved_by,omitempty"`
	RevertedRun   string `json:"reverted_run,omitempty"`
	RevertedEvent string `json:"reverted_event,omitempty"`
	OnConflict    string `json:"on_conflict,omitempty"`
	Conflicts     int    `json:"conflicts,omitempty"`
}

// UndoRedo lists the seqs of the events, or of one entity's records, that a revert undid and redid.
type UndoRedo struct {
	Undid []int64 `json:"undid,omitempty"`
	Redid []int64 `json:"redid,omitempty"`
}

// Verbs of a Record.
const (
	VerbCreate = "create"
	// VerbReplace deletes and creates one id in one event.
	VerbReplace = "replace"
	VerbDelete  = "delete"
	VerbPatch   = "patch"
	// VerbNone marks a revert's record that only undoes or redoes other records.
	VerbNone = "none"
	// VerbCompacted marks a record whose effects and properties compaction has removed.
	VerbCompacted = "compacted"
)

// Record is one entry in an entity's history: what one event did to it, and the state that this left. Only
// compaction changes a stored record. An entity always equals the replay of its active records, which are those
// that no revert has undone.
type Record struct {
	Seq     int64
	Ordinal int64
	Op      string
	Verb    string
	Action
	After *Entity
	// UnlinkedSource and UnlinkedTarget are the previous ends of an edge that this record deleted or moved. Reads
	// of the past use them to find edges that a node no longer has.
	UnlinkedSource, UnlinkedTarget string
}

// Action holds the details of what a record did. It is stored as JSON.
type Action struct {
	Effects []Effect `json:"effects,omitempty"`
	// UndoRedo lists the records of the same entity that a revert undid and redid.
	UndoRedo
	// Moved is true if a merge deleted the entity after moving its content to another.
	Moved    bool `json:"moved,omitempty"`
	ByRevert bool `json:"by_revert,omitempty"`
}

// Creates reports whether the record creates the entity, possibly replacing another with the same id.
func (r *Record) Creates() bool { return r.Verb == VerbCreate || r.Verb == VerbReplace }

// EarliestSeq returns the lowest seq among the record and those that it undoes or redoes.
func (r *Record) EarliestSeq() int64 {
	earliest := r.Seq
	for _, seqs := range [][]int64{r.Undid, r.Redid} {
		for _, seq := range seqs {
			earliest = min(earliest, seq)
		}
	}
	return earliest
}

// HistoryTail is the most recent part of an entity's history. It starts early enough to include every record that
// its reverts undo or redo.
type HistoryTail struct {
	// Base is the entity as it was before the first of Records, or nil if the id had not been used.
	Base    *Entity
	Records []*Record
}

// Run holds the totals of the events that share one correlation id.
type Run struct {
	CorrelationID             string
	Agent                     string
	FirstSeq, LastSeq         int64
	StartedAt, LastAt         Micros
	Events, Changes, Reverted int64
}
