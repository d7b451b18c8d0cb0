package model

// Need lists what a decision wants loaded.
type Need struct {
	Entities []string
	// Keys asks for the nodes that hold these natural keys under ids of their own.
	Keys []string
	// EdgesOf asks for the live edges of these nodes.
	EdgesOf  []string
	Receipts []ReceiptKey
	Commands []string
	Claims   []string
	Events   []int64
	// TypesInUse asks whether any node has these types.
	TypesInUse []string
	// Runs asks for the gates of those correlation ids that are started runs.
	Runs []string
}

// Empty reports whether nothing is wanted.
func (n *Need) Empty() bool {
	return len(n.Entities)+len(n.Keys)+len(n.EdgesOf)+len(n.Receipts)+len(n.Commands)+
		len(n.Claims)+len(n.Events)+len(n.TypesInUse)+len(n.Runs) == 0
}

// Loaded is what a store found for a Need. What it lacks does not exist.
type Loaded struct {
	Entities   []*Entity
	Receipts   []*Receipt
	Commands   []*StoredCommand
	Claims     []*Claim
	Events     []*Event
	TypesInUse []string
	Runs       []*RunStatus
}

// Writes is the outcome of a group: everything that its transaction stores.
type Writes struct {
	Events   []*Event
	Records  []*Record
	Entities map[string]*Entity
	// IndexChanged holds the ids among Entities that came, went or started a new life. The rest changed
	// in nothing that is indexed.
	IndexChanged map[string]bool
	Receipts     map[ReceiptKey]*Receipt
	Commands     map[string]*StoredCommand
	// DeadLettersClosed are the commands that left the dead letter queue.
	DeadLettersClosed []string
	Claims            map[string]*Claim
	Types             map[string]CustomType
	// Runs holds what to add to each run's totals.
	Runs map[string]*Run
	// RevertedBy gives earlier events their new value of that field.
	RevertedBy map[int64]string
}

// NewWrites returns an empty outcome.
func NewWrites() *Writes {
	return &Writes{
		Entities: map[string]*Entity{}, IndexChanged: map[string]bool{}, Receipts: map[ReceiptKey]*Receipt{}, Commands: map[string]*StoredCommand{},
		Claims: map[string]*Claim{}, Types: map[string]CustomType{}, Runs: map[string]*Run{}, RevertedBy: map[int64]string{},
	}
}
