//go:build linux

package bench

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

// BenchmarkImport imports the air-routes graph. The target is under 10 s and 200 MB. Memory and CPU
// time are those of the import command, without PostgreSQL's.
func BenchmarkImport(b *testing.B) {
	const records = 61_394
	files := filepath.Join(mcptest.Root(), "..", "shared", "data", "air-routes-latest-")
	if _, err := os.Stat(files + "nodes.csv"); err != nil {
		b.Skip("the air-routes graph is not here: ", err)
	}
	run := func(b *testing.B, store *mcptest.Store) {
		command := store.Command("import", files+"nodes.csv", files+"edges.csv", "--json")
		command.Stderr = os.Stderr
		start := time.Now()
		report, err := command.Output()
		record(b, "s", time.Since(start).Seconds())
		require.NoError(b, err)
		require.EqualValues(b, records, gjson.GetBytes(report, "counts.created").Int())
		ended := command.ProcessState
		record(b, "cpu-s", (ended.UserTime() + ended.SystemTime()).Seconds())
		// Linux counts this process's size at the fork too, so after other benchmarks it is an upper bound.
		record(b, "peak-MB", float64(ended.SysUsage().(*syscall.Rusage).Maxrss)*1024/1e6)
		store.Run("verify")
	}
	b.Run("sqlite", func(b *testing.B) { run(b, mcptest.NewStore(b)) })
	b.Run("postgres", func(b *testing.B) { run(b, mcptest.StoreAt(b, "--postgres", testservers.OwnPostgres(b).URL)) })
}
