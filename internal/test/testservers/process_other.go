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

// killWithChildren kills a process and the children that pgrep finds. If pgrep is missing, PostgreSQL's backends still
// exit once they notice that their parent has gone.
func killWithChildren(parent *os.Process) error {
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
