package hosts

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// ExecutablePath is this binary's absolute path. It prefers the link that the binary was started by, since
// that outlives an upgrade.
func ExecutablePath() (string, error) {
	own, err := os.Executable()
	if err != nil {
		return "", fmt.Errorf("find this binary's path: %w", err)
	}
	if started, err := exec.LookPath(os.Args[0]); err == nil && sameFile(started, own) {
		own = started
	}
	return filepath.Abs(own)
}

func sameFile(a, b string) bool {
	first, _ := os.Stat(a) // SameFile is false without it
	second, _ := os.Stat(b)
	return os.SameFile(first, second)
}

// isTemporary counts Go's build cache too, where 'go run' keeps its binaries.
func isTemporary(path string) bool {
	for dir := filepath.Dir(path); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		isSame := func(temporary string) bool { return sameFile(dir, temporary) }
		if strings.HasPrefix(filepath.Base(dir), "go-build") || slices.ContainsFunc([]string{os.TempDir(), "/tmp", "/var/tmp"}, isSame) {
			return true
		}
	}
	return false
}
