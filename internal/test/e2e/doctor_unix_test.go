//go:build unix

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/mcptest"
)

func TestDoctorFindsWrongPermissions(t *testing.T) {
	// Root may write anywhere, so under root the doctor runs as nobody, from a folder that anybody can reach.
	// The test is not parallel, since a process that starts meanwhile would hold the new binary open.
	top := t.TempDir()
	require.NoError(t, os.Chmod(filepath.Dir(top), 0o755))
	require.NoError(t, os.Chmod(top, 0o755))
	program, err := os.ReadFile(mcptest.Binary(t))
	require.NoError(t, err)
	folder := filepath.Join(top, "data")
	store := storeWithOneNode(mcptest.StoreAt(t, "--data", folder))
	store.Binary = filepath.Join(top, "graph-conductor")
	require.NoError(t, os.WriteFile(store.Binary, program, 0o755))
	withMode := func(name string, mode os.FileMode) string {
		require.NoError(t, os.Chmod(filepath.Join(folder, name), mode))
		var stderr strings.Builder
		command := store.Command("doctor", "--json")
		command.Dir, command.Stderr = top, &stderr
		if os.Geteuid() == 0 {
			command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
		}
		stdout, err := command.Output()
		return doctorLines(t, string(stdout), stderr.String(), err)
	}
	assert.Regexp(t, `fail data folder: cannot write to \S+/data: .*chown`, withMode(".", 0o555))
	withMode(".", 0o777)
	assert.Regexp(t, `fail data folder: cannot write to \S+/conductor.db: `, withMode(databaseFile, 0o444))
	require.NoError(t, os.Chmod(filepath.Join(folder, databaseFile), 0o644))
	assert.Regexp(t, `warn data folder: other users`, runDoctor(t, store))
}
