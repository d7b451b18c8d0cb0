package workflows

import (
	"cmp"
	"context"
	"sync"
)

// waitQueues makes the callers that are waiting for a task from the same queue take turns. Only the caller whose turn
// it is polls the store, so many idle agents cause no more load than one, and they get tasks in order of arrival.
// The zero value is ready to use.
type waitQueues struct {
	mu     sync.Mutex
	queues map[waitKey]*waitQueue
}

// waitKey identifies the tasks that a caller of Workflows.Next is waiting for.
type waitKey struct{ workspace, queue, processor string }

type waitQueue struct {
	// turn works as a lock. It has room for one value, and it is the turn of the caller that sent that value.
	turn chan struct{}
	// waiters counts the callers that have joined and not left, so that an unused entry can be deleted.
	waiters int
}

// join blocks until it is the caller's turn to poll for tasks or ctx ends, and reports whether the caller got its
// turn. In either case the caller must call leave, which passes the turn on if the caller has it.
func (w *waitQueues) join(ctx context.Context, key waitKey) (leave func(), hasTurn bool) {
	w.mu.Lock()
	if w.queues == nil {
		w.queues = map[waitKey]*waitQueue{}
	}
	q := cmp.Or(w.queues[key], &waitQueue{turn: make(chan struct{}, 1)})
	w.queues[key] = q
	q.waiters++
	w.mu.Unlock()
	select {
	case q.turn <- struct{}{}:
		hasTurn = true
	case <-ctx.Done():
	}
	return func() {
		if hasTurn {
			<-q.turn
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		q.waiters--
		if q.waiters == 0 {
			delete(w.queues, key)
		}
	}, hasTurn
}
