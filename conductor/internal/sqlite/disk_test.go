package sqlite

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"graphconductor/internal/base/finding"
)

// A test cannot mount a full or remote disk, so this one passes in descriptions of such disks.
func TestDiskDiagnosisDependsOnKindAndFreeSpace(t *testing.T) {
	const plenty = 50 << 30
	for _, c := range []struct {
		disk      disk
		dir       string
		storeSize uint64
		want      string
	}{
		{disk{free: plenty}, "/srv/graph", 1 << 20, "ok 50 GiB"},
		{disk{free: 1 << 20}, "/srv/graph", 0, "fail only 1.0 MiB"},
		{disk{free: 500 << 20}, "/srv/graph", 0, "warn only 500 MiB"},
		{disk{free: plenty}, "/srv/graph", 2 * plenty, "warn only 50 GiB"},
		{disk{free: plenty, network: "NFS"}, "/srv/graph", 0, "fail .*NFS"},
		{disk{free: plenty, inMemory: true}, "/srv/graph", 0, "warn .*memory"},
		{disk{free: plenty}, "/home/a/OneDrive - Work/graph", 0, "warn .*OneDrive"},
		{disk{free: plenty}, "/home/a/Dropboxes", 0, "ok "},
	} {
		var found finding.List
		c.disk.diagnose(&found, c.dir, c.storeSize)
		assert.Regexp(t, "^"+c.want, fmt.Sprint(found[0].Level, " ", found[0].Message))
	}
}
