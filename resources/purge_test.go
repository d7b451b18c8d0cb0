package resources

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAPurgedWorkspaceRefilledToTheSameSeqIsAChange(t *testing.T) {
	inBothProtocols(t, func(r *fixture, p *peer) {
		w := r.writer("a", "admin", "w")
		p.subscribe(timelineURI)
		w.domain("old", "a.com")
		p.expectUpdates(timelineURI)
		_, err := w.Purge(r.Context())
		require.NoError(r, err)
		w.domain("new", "b.com")
		p.expectUpdates(timelineURI)
	})
}
