package mcptest

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/gofrs/flock"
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

// GoBuild prepares 'go build' in the repository with the settings of 'make build'. Other settings would
// compile every library again.
func GoBuild(args ...string) *exec.Cmd {
	command := exec.Command("go", append([]string{"build", "-trimpath"}, args...)...)
	command.Dir = Root()
	command.Env = append(os.Environ(), "CGO_ENABLED=0")
	return command
}

// build brings bin/graph-conductor up to date, which costs little if it already is. The test packages run as
// separate processes, so a file lock keeps them from all compiling and linking it at once.
var build = sync.OnceValues(func() (string, error) {
	if err := watchSources(); err != nil {
		return "", err
	}
	path := filepath.Join(Root(), "bin", "graph-conductor")
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", err
	}
	lock := flock.New(path + ".lock")
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()
	if output, err := GoBuild("-o", path, "./cmd/graph-conductor").CombinedOutput(); err != nil {
		return "", fmt.Errorf("build graph-conductor: %w\n%s", err, output)
	}
	return path, nil
})

// watchSources reads every source folder, so that go test's cache depends on them. The cache tracks the files that a
// test reads but not those that another process compiles, and would otherwise report a pass for a changed binary.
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

// SkipIfShort marks a test that needs the binary in a package of 'make quick', which does not build it.
func SkipIfShort(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("-short leaves out this test of the binary")
	}
}
