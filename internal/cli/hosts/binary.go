package hosts

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// ExecutablePath returns this binary's absolute path. It prefers the symbolic link by which the binary was started,
// since that stays valid after an upgrade.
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
	first, _ := os.Stat(a) // after an error, SameFile reports false
	second, _ := os.Stat(b)
	return os.SameFile(first, second)
}

// isTemporary reports whether path is in a temporary folder or in Go's build cache, where 'go run' keeps its
// binaries.
func isTemporary(path string) bool {
	temporaryDirs := []string{os.TempDir(), "/tmp", "/var/tmp"}
	for dir := filepath.Dir(path); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		isSame := func(temporary string) bool { return sameFile(dir, temporary) }
		if strings.HasPrefix(filepath.Base(dir), "go-build") || slices.ContainsFunc(temporaryDirs, isSame) {
			return true
		}
	}
	return false
}
