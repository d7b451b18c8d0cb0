package testservers

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"
)

func dieWithParent(command *exec.Cmd, quit os.Signal) {
	if command.SysProcAttr == nil {
		command.SysProcAttr = &syscall.SysProcAttr{}
	}
	command.SysProcAttr.Pdeathsig = syscall.SIGKILL
	if signal, ok := quit.(syscall.Signal); ok {
		command.SysProcAttr.Pdeathsig = signal
	}
}

// killWithChildren kills a process and its children, and waits for the children to end. It finds them by their parent's
// id, because each PostgreSQL backend leaves the process group.
func killWithChildren(parent *os.Process) error {
	// A stopped parent starts no more children and reaps none, so their ids cannot be reused meanwhile.
	_ = parent.Signal(syscall.SIGSTOP)
	err := awaitState(parent.Pid, "TtZX")
	children := childrenOf(parent.Pid)
	for _, child := range children {
		_ = syscall.Kill(child, syscall.SIGKILL)
	}
	_ = parent.Kill()
	if err != nil {
		return err
	}
	for _, child := range children {
		if err := awaitState(child, "ZX"); err != nil {
			return err
		}
	}
	return nil
}

func childrenOf(parent int) []int {
	var children []int
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if _, itsParent := processStatus(pid); itsParent == parent {
				children = append(children, pid)
			}
		}
	}
	return children
}

// awaitState waits until the process is in one of the states that proc(5) names by these letters.
func awaitState(pid int, states string) error {
	for deadline := time.Now().Add(hangTimeout); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if state, _ := processStatus(pid); strings.Contains(states, state) {
			return nil
		}
	}
	return fmt.Errorf("process %d did not react to its signal within %s", pid, hangTimeout)
}

// processStatus reads a process's state letter and parent id from /proc. A process that is gone has the state X.
func processStatus(pid int) (state string, parent int) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	afterName := stat[bytes.LastIndexByte(stat, ')')+1:]
	if _, err := fmt.Sscan(string(afterName), &state, &parent); err != nil {
		return "X", 0
	}
	return state, parent
}
