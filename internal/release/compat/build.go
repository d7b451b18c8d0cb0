package compat

import (
	"archive/zip"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/mcptest"
)

// Source returns a folder with the release's files, which the caller must not change. It skips the test under -short.
// It also skips the test if the repository lacks the commit, unless CI is set: then the test fails.
func (r Release) Source(t testing.TB) string {
	t.Helper()
	r.requireCommit(t)
	folder, err := r.cached("source", r.extract)
	require.NoError(t, err, "extract release %s", r)
	return folder
}

// Binary returns the path of the release's graph-conductor, for mcptest.Store.Binary. It skips as Source does.
func (r Release) Binary(t testing.TB) string {
	t.Helper()
	source := r.Source(t)
	name := "graph-conductor"
	if runtime.GOOS == "windows" {
		name += ".exe"
	}
	binary, err := r.cached(name, func(path string) error {
		// GoBuild has the settings of make build, so Go's cache already holds the compiled libraries.
		build := mcptest.GoBuild("-buildvcs=false", "-o", path, "./cmd/graph-conductor")
		build.Dir = source
		_, err := output(build)
		return err
	})
	require.NoError(t, err, "build release %s", r)
	return binary
}

func (r Release) requireCommit(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("-short leaves out the tests that need a released version")
	}
	_, err := git("cat-file", "-e", r.Commit+"^{commit}")
	if err == nil {
		return
	}
	problem := fmt.Sprintf("Release %s is not in this repository's history. Its guards need git and a full clone; "+
		"in a shallow one, run 'git fetch --unshallow'.\n%v", r, err)
	if os.Getenv("CI") != "" {
		t.Fatal(problem)
	}
	t.Skip(problem)
}

func (r Release) extract(folder string) error {
	archive, err := git("archive", "--format=zip", "-0", r.Commit)
	if err != nil {
		return err
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return err
	}
	return os.CopyFS(folder, files)
}

// cacheMutex keeps parallel tests from building the same thing twice.
var cacheMutex sync.Mutex

// cached returns the path of a file or folder in the release's cache, and calls create if it is missing. create works
// on a temporary path that is then renamed, so that no other process sees half of the result.
func (r Release) cached(name string, create func(path string) error) (string, error) {
	cacheMutex.Lock()
	defer cacheMutex.Unlock()
	userCache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	folder := filepath.Join(userCache, "graph-conductor-test", "release-"+r.Commit)
	path := filepath.Join(folder, name)
	if exists(path) {
		return path, nil
	}
	if err := os.MkdirAll(folder, 0o755); err != nil {
		return "", err
	}
	temporary, err := os.MkdirTemp(folder, "partial-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(temporary)
	created := filepath.Join(temporary, name)
	if err := create(created); err != nil {
		return "", err
	}
	// The rename can fail because another process got there first, with the same content.
	if err := os.Rename(created, path); err != nil && !exists(path) {
		return "", err
	}
	return path, nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func git(args ...string) ([]byte, error) {
	command := exec.Command("git", args...)
	command.Dir = mcptest.Root()
	return output(command)
}

// output runs a command and returns its stdout. An error includes its stderr.
func output(command *exec.Cmd) ([]byte, error) {
	var stderr bytes.Buffer
	command.Stderr = &stderr
	stdout, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", command, err, &stderr)
	}
	return stdout, nil
}
