package model

// Need lists the rows that a decision needs from the store.
type Need struct {
	Entities []string
	// Keys asks for the nodes, including merged ones, that have these natural keys but a different id.
	Keys []string
	// EdgesOf asks for the live edges of these nodes.
	EdgesOf  []string
	Receipts []ReceiptKey
	Commands []string
	Claims   []string
	Events   []int64
	// TypesInUse asks whether any node has these types.
	TypesInUse []string
	// Runs asks for the status of the started runs with these correlation ids.
	Runs []string
}

// Empty reports whether nothing is wanted.
func (n *Need) Empty() bool {
	return len(n.Entities)+len(n.Keys)+len(n.EdgesOf)+len(n.Receipts)+len(n.Commands)+
		len(n.Claims)+len(n.Events)+len(n.TypesInUse)+len(n.Runs) == 0
}

// Loaded is what a store found for a Need. A requested row that is missing from it does not exist.
type Loaded struct {
	Entities   []*Entity
	Receipts   []*Receipt
	Commands   []*StoredCommand
	Claims     []*Claim
	Events     []*Event
	TypesInUse []string
	Runs       []*RunStatus
}

// Writes is everything that one transaction stores, other than the workspace's own row.
type Writes struct {
	Events   []*Event
	Records  []*Record
	Entities map[string]*Entity
	// IndexChanged holds the ids among Entities that were created, deleted or replaced. The others changed in no
	// indexed column, so the store can update them more cheaply.
	IndexChanged map[string]bool
	Receipts     map[ReceiptKey]*Receipt
	Commands     map[string]*StoredCommand
	// DeadLettersClosed are the commands that left the dead letter queue.
	DeadLettersClosed []string
	Claims            map[string]*Claim
	Types             map[string]CustomType
	// Runs holds what to add to each run's totals.
	Runs map[string]*Run
	// RevertedBy maps the seqs of earlier events to their new Event.RevertedBy.
	RevertedBy map[int64]string
}

// NewWrites returns an empty Writes.
func NewWrites() *Writes {
	return &Writes{
		Entities: map[string]*Entity{}, IndexChanged: map[string]bool{},
		Receipts: map[ReceiptKey]*Receipt{}, Commands: map[string]*StoredCommand{},
		Claims: map[string]*Claim{}, Types: map[string]CustomType{},
		Runs: map[string]*Run{}, RevertedBy: map[int64]string{},
	}
}
