//go:build !linux

package testservers

import (
	"os"
	"os/exec"
	"strconv"
	"strings"
)

// dieWithParent does nothing: only Linux has a signal for a parent's death.
func dieWithParent(*exec.Cmd, os.Signal) {}

// killFamily finds the children with pgrep. Without it, PostgreSQL's backends end when they see their parent gone.
func killFamily(parent *os.Process) error {
	children, _ := exec.Command("pgrep", "-P", strconv.Itoa(parent.Pid)).Output()
	_ = parent.Kill()
	for _, field := range strings.Fields(string(children)) {
		if pid, err := strconv.Atoi(field); err == nil {
			if child, err := os.FindProcess(pid); err == nil {
				_ = child.Kill()
			}
		}
	}
	return nil
}
