package enginetest

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// HangTimeout bounds every wait. It is long, because it is only there to end a test that would hang.
const HangTimeout = time.Minute

// Await waits until done returns true. It calls done again whenever the workspace's head moves.
func (a Agent) Await(what string, done func() bool) {
	a.T.Helper()
	heads, stop := a.Watch()
	defer stop()
	timeout := time.After(HangTimeout)
	for !done() {
		select {
		case <-heads:
		case <-timeout:
			require.FailNow(a.T, "gave up waiting for "+what)
		}
	}
}

// AwaitState waits until a command is in a state.
func (a Agent) AwaitState(id, state string) *conductor.CommandInfo {
	a.T.Helper()
	a.Await(id+" to be "+state, func() bool { return a.CommandInfo(id).State == state })
	return a.CommandInfo(id)
}

// PollUntil waits until done returns true. It is for changes that no event announces.
func PollUntil(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(HangTimeout)
	for !done() {
		require.True(t, time.Now().Before(deadline), "gave up waiting for %s", what)
		time.Sleep(5 * time.Millisecond)
	}
}

// Receive returns the next value from a channel, and fails the test if none comes.
func Receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(HangTimeout):
		require.FailNow(t, "nothing arrived")
		panic("unreachable")
	}
}
