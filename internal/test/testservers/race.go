package testservers

import (
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

// RaceEnabled reports whether this test binary was built with the race detector.
func RaceEnabled() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// SkipUnderRace skips a large test under the race detector and under -short. The test's name must start with
// TestLarge, because 'make test' runs those in a separate pass without the detector.
func SkipUnderRace(t testing.TB) {
	t.Helper()
	switch {
	case !strings.HasPrefix(t.Name(), "TestLarge"):
		t.Fatal("a test that skips under the race detector must be named TestLarge..., or 'make test' never runs it")
	case testing.Short():
		t.Skip("-short leaves out the large tests")
	case RaceEnabled():
		t.Skip("the large tests run in a second pass, without the race detector")
	}
}
