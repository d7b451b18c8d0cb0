// Package torture runs real servers and clients under faults, records what every call saw, and
// checks that record against the promises. Traffic, faults, recording and judgement are kept apart.
package torture

import (
	"fmt"
	"sync"
	"time"
)

// A cell is two nodes and the edge between them. Each call stays within one cell, so cells can be
// checked apart, and a batch or a read of both nodes shows whether anything is half applied.
type cell int

func (c cell) domain(side int) string { return fmt.Sprintf("%c%d.example", 'a'+side, int(c)) }
func (c cell) node(side int) string   { return "domain:" + c.domain(side) }
func (c cell) edge() string           { return fmt.Sprint("edge-", int(c)) }

type action int

const (
	read action = iota
	// put creates or updates at an expected version, and remove deletes at one.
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
	// unknown is a call with no answer, or one that was queued: it may happen, until the end.
	unknown outcome = iota
	done
	stale
	missing
	// refused is any other answer that changed nothing.
	refused
)

// node is one side of a cell. A value of "" is one that a revert restored and nobody has read yet.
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

// response is what a call saw: the nodes that it read, or those that it changed (version 0 if not).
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
	// queuedAs is the command id of a QUEUED reply, and settledAs that command's last state.
	queuedAs, settledAs string
	// leaseEnd is when the claim that the call carried was to expire.
	leaseEnd time.Time
}

// lease is a time for which a claim was surely live.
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

// history is everything that is judged.
type history struct {
	mu     sync.Mutex
	calls  []*call
	leases []lease
	// followed holds the event ids that each subscriber was given, in order.
	followed [][]string
	journal  []event
}

func (h *history) record(change func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change()
}
