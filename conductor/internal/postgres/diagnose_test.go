package postgres

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"graphconductor/internal/base/finding"
)

// Only one release of PostgreSQL is installed, so this test passes in descriptions of the others. The tests in
// internal/test/e2e cover the faults of a real server.
func TestDiagnoseFlagsOldReleases(t *testing.T) {
	for release, level := range map[int]string{11: finding.Fail, 14: finding.Warn, 15: finding.OK, 18: finding.OK} {
		var found finding.List
		serverInfo{Release: release}.diagnoseServer(&found, 0)
		assert.Equal(t, level, found[0].Level, found[0].Message)
	}
}
