package model

// Event types that do not follow from a single change, as NODE_CREATED and EDGE_DELETED do.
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
	// RevertedBy is the id of the revert that undid it, while that holds.
	RevertedBy string
	Digest     Digest
	// UndoRedo lists, for a revert, the events that it undid and redid.
	UndoRedo UndoRedo
}

// Digest is enough of an event for a line in a timeline, whatever the event's size.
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

// Metadata is what an event says beyond its changes.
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

// UndoRedo are the seqs that a revert took out of force and put back in force.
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
	// VerbNone is a revert's record that only flips other records.
	VerbNone = "none"
	// VerbCompacted marks a record that a checkpoint has emptied of its effects and properties.
	VerbCompacted = "compacted"
)

// Record is one entity's part of one event: what was done, and the image that it left.
// Only compaction changes a record. An entity is always the replay of those of its records that are in force.
type Record struct {
	Seq     int64
	Ordinal int64
	Op      string
	Verb    string
	Action
	After *Entity
	// UnlinkedSource and UnlinkedTarget are the ends that an edge had until this record took it
	// off them. Reads of the past find vanished edges by these.
	UnlinkedSource, UnlinkedTarget string
}

// Action is the detail of a record's verb.
type Action struct {
	Effects []Effect `json:"effects,omitempty"`
	// Flips names other records of the same entity.
	UndoRedo
	// Moved means that a merge ended the entity, and carried its content to another.
	Moved    bool `json:"moved,omitempty"`
	ByRevert bool `json:"by_revert,omitempty"`
}

// Creates reports whether the record starts a life.
func (r *Record) Creates() bool { return r.Verb == VerbCreate || r.Verb == VerbReplace }

// EarliestSeq is the earliest seq that the record depends on.
func (r *Record) EarliestSeq() int64 {
	earliest := r.Seq
	for _, seqs := range [][]int64{r.Undid, r.Redid} {
		for _, seq := range seqs {
			earliest = min(earliest, seq)
		}
	}
	return earliest
}

// HistoryTail is the end of an entity's history, from a point that no later record reaches behind.
type HistoryTail struct {
	// Base is the image before the first record; nil if there was none.
	Base    *Entity
	Records []*Record
}

// Run sums up the events under one correlation id.
type Run struct {
	CorrelationID             string
	Agent                     string
	FirstSeq, LastSeq         int64
	StartedAt, LastAt         Micros
	Events, Changes, Reverted int64
}
