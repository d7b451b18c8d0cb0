package resources

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestANamesakeAtTheSameSeqIsAChange(t *testing.T) {
	inBothEras(t, func(r *rig, p *peer) {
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
