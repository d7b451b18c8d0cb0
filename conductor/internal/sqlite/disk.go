package sqlite

import (
	"path/filepath"
	"regexp"

	"github.com/dustin/go-humanize"

	"graphconductor/internal/base/finding"
)

const (
	// minFreeBytes is as much as the write-ahead log alone may take.
	minFreeBytes         = 64 << 20
	recommendedFreeBytes = 1 << 30
)

// disk is the file system under a data folder.
type disk struct {
	free uint64
	// network names the file system, if it is a remote one.
	network  string
	inMemory bool
}

// syncedFolder matches the folders of file synchronisation services.
var syncedFolder = regexp.MustCompile(
	`/(Dropbox|OneDrive|Google Drive|iCloudDrive|Library/Mobile Documents|Library/CloudStorage)( [^/]*)?/`)

func formatBytes(count uint64) string { return humanize.IBytes(count) }

// diagnose checks that the file system is safe for SQLite and has enough free space.
func (d disk) diagnose(found *finding.List, dir string, storeSize uint64) {
	const check, move = "disk", "Move the folder to a local disk. To share a graph between machines, use --postgres."
	switch synced := syncedFolder.FindStringSubmatch(filepath.ToSlash(dir) + "/"); {
	case d.network != "":
		found.Fail(check, move,
			"the folder is on a network file system (%s), where SQLite's write-ahead log is not safe", d.network)
	case d.inMemory:
		found.Warn(check, "Name a folder on a disk with --data.",
			"the folder is in memory, so a restart of the machine loses the graph")
	case synced != nil:
		found.Warn(check, move,
			"the folder seems to be synced (%s), which can damage a store that is in use", synced[1])
	}
	const makeRoom = "Free some space, or move the folder. A backup or a purge needs as much again as the store."
	switch {
	case d.free < minFreeBytes:
		found.Fail(check, makeRoom, "only %s is free, so writes will fail", formatBytes(d.free))
	case d.free < max(recommendedFreeBytes, storeSize):
		found.Warn(check, makeRoom, "only %s is free", formatBytes(d.free))
	default:
		found.OK(check, "%s is free", formatBytes(d.free))
	}
}
