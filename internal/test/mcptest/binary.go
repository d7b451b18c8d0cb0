package mcptest

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// Root returns the repository's top folder.
func Root() string { return root }

// root is found at start-up, before a test can change the working directory.
var root = findRoot()

func findRoot() string {
	dir, err := os.Getwd()
	if err != nil {
		panic(err)
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	panic("the tests must run inside the repository")
}

// GoCommand prepares a go command in the repository with the settings of 'make build'. Other settings would
// compile every library again.
func GoCommand(args ...string) *exec.Cmd {
	command := exec.Command("go", args...)
	command.Dir = Root()
	command.Env = append(os.Environ(), "CGO_ENABLED=0", "GOFLAGS="+os.Getenv("GOFLAGS")+" -trimpath")
	return command
}

// build uses go's own cache of built commands, so that test packages share one binary and leave
// nothing behind.
var build = sync.OnceValues(func() (string, error) {
	if err := watchSources(); err != nil {
		return "", err
	}
	// The first run builds into a temporary folder and fills the cache; the second names the cached file.
	if output, err := GoCommand("tool", "-n", "graph-conductor").CombinedOutput(); err != nil {
		return "", fmt.Errorf("build graph-conductor: %w\n%s", err, output)
	}
	path, err := GoCommand("tool", "-n", "graph-conductor").Output()
	return strings.TrimSpace(string(path)), err
})

// watchSources lists the source folders. go test watches what a test reads, but not what another
// process builds, and would otherwise report a cached pass for a binary that has changed.
func watchSources() error {
	return filepath.WalkDir(Root(), func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && slices.Contains([]string{".git", "node_modules", "bin"}, entry.Name()) {
			return filepath.SkipDir
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}

// Binary returns the path of graph-conductor, built from this tree.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	require.NoError(t, err)
	return path
}
