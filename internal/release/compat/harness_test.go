package compat

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

func TestMain(m *testing.M) { os.Exit(testservers.Main(m)) }

type object = map[string]any

// storeOf returns the store that flags name, with its commands run by the release's binary.
func storeOf(t *testing.T, release Release, flags ...string) *mcptest.Store {
	store := mcptest.StoreAt(t, flags...)
	store.Binary = release.Binary(t)
	return store
}

// report fails the test with one line for each break.
func report(t *testing.T, breaks []string) {
	t.Helper()
	for _, line := range breaks {
		t.Error(line)
	}
}

// searchSource returns the matches of pattern in the Go files under one folder of a release, leaving out tests.
func searchSource(t *testing.T, release Release, folder string, pattern *regexp.Regexp) []string {
	source := os.DirFS(release.Source(t))
	var matches []string
	require.NoError(t, fs.WalkDir(source, folder, func(name string, _ fs.DirEntry, err error) error {
		if err != nil || path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") {
			return err
		}
		text, err := fs.ReadFile(source, name)
		matches = append(matches, pattern.FindAllString(string(text), -1)...)
		return err
	}))
	return matches
}
