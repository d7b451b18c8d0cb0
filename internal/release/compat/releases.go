// Package compat guards what earlier releases promised. Its tests build each released commit from the repository's
// history, and fail if the current tree breaks that release's Go API, tools, routes or command line, or cannot carry
// on with a store that the release made. Other packages' tests may use it to run a released binary.
package compat

import "testing"

// Releases lists every released commit, oldest first. To guard a new release, add a line.
var Releases = []Release{
	{Commit: "dc8dad698fd9b2b0ec2b017e7cd774c9d9bf6d29", Schema: 6},
}

// Release is one released version.
type Release struct {
	// Commit is the full hash, since an abbreviation can become ambiguous.
	Commit string
	// Schema is the number of the last SQL migration that the release applies.
	Schema int
}

// String returns the abbreviated commit.
func (r Release) String() string { return r.Commit[:7] }

// ForEachRelease runs test as a subtest for each release.
func ForEachRelease(t *testing.T, test func(*testing.T, Release)) {
	t.Helper()
	for _, release := range Releases {
		t.Run(release.String(), func(t *testing.T) { test(t, release) })
	}
}
