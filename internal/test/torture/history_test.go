// Package torture runs real servers and clients under faults, records what every call saw, and checks that record
// against the promises in docs/design.md. Traffic, faults, recording and checking each have their own files.
package torture

import (
	"fmt"
	"sync"
	"time"
)

// A cell is two nodes, called its sides, and the edge between them. Each call stays within one cell, so each cell can
// be checked separately. A batch or a read of both nodes shows whether anything is half applied.
type cell int

func (c cell) domain(side int) string { return fmt.Sprintf("%c%d.example", 'a'+side, int(c)) }
func (c cell) node(side int) string   { return "domain:" + c.domain(side) }
func (c cell) edge() string           { return fmt.Sprint("edge-", int(c)) }

type action int

const (
	read action = iota
	// put creates or updates a node, and remove deletes it. Both carry an expected version.
	put
	remove
	// set is a queued update with no version.
	set
	revert
)

// request is what a call asked for.
type request struct {
	action   action
	cell     cell
	sides    [2]bool
	expected [2]int64
	// name is unique. It is the value written, the idempotency key and the event's note.
	name string
}

type outcome int

const (
	// unknown is a call that got no answer or was queued. It may take effect at any time until the test ends.
	unknown outcome = iota
	done
	stale
	missing
	// refused is any other answer that changed nothing.
	refused
)

// node is one side of a cell. An empty value means that a revert restored the node and nobody has read it since.
type node struct {
	exists  bool
	version int64
	value   string
}

func (n node) liveVersion() int64 {
	if !n.exists {
		return 0
	}
	return n.version
}

// response is what a call saw: the nodes that it read, or those that it changed. An unchanged node has version 0.
type response struct {
	outcome outcome
	nodes   [2]node
}

type call struct {
	request
	response
	agent          string
	sent, returned time.Time
	// eventIDs has one entry for each acknowledgement, resends included.
	eventIDs []string
	// queuedAs is the command id of a QUEUED reply, and finalState is the state in which that command ended.
	queuedAs, finalState string
	// leaseEnd is when the claim that the call carried was to expire.
	leaseEnd time.Time
}

// lease is a period during which a claim was certainly live.
type lease struct {
	agent, node string
	from, until time.Time
}

type change struct {
	id, op  string
	version int64
}

// event is one entry of the journal, as read after the run.
type event struct {
	seq             int64
	id, agent, name string
	at              time.Time
	changes         []change
}

// history is everything that the checks look at.
type history struct {
	mu     sync.Mutex
	calls  []*call
	leases []lease
	// followed holds the event ids that each subscriber was given, in order.
	followed [][]string
	journal  []event
}

// record runs change under the history's lock.
func (h *history) record(change func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change()
}
