package testservers

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"time"
)

// A process is a child that does not outlive this one.
type process struct {
	command *exec.Cmd
	exited  chan struct{}
}

// spawn starts the command, which gets the signal quit (nil means kill) if this process dies first.
func spawn(command *exec.Cmd, quit os.Signal) (*process, error) {
	dieWithParent(command, quit)
	p := &process{command: command, exited: make(chan struct{})}
	started := make(chan error)
	go func() {
		// Linux signals the child when the thread that started it ends, so hold that thread until the child does.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(p.exited)
		err := command.Start()
		started <- err
		if err == nil {
			_ = command.Wait() // callers read the outcome from ProcessState
		}
	}()
	return p, <-started
}

// run waits for a set-up command, and reports its output if it fails.
func run(command *exec.Cmd) error {
	var output bytes.Buffer
	command.Stdout, command.Stderr = &output, &output
	p, err := spawn(command, nil)
	if err != nil {
		return err
	}
	<-p.exited
	if !command.ProcessState.Success() {
		return fmt.Errorf("%s: %s\n%s", command.Path, command.ProcessState, &output)
	}
	return nil
}

func (p *process) kill() error {
	select {
	case <-p.exited:
		return nil
	default:
	}
	err := killWithChildren(p.command.Process)
	<-p.exited
	return err
}

// stop sends the signal quit, if there is one, and kills the process if it has not exited after quitTimeout.
func (p *process) stop(quit os.Signal) error {
	if quit != nil && p.command.Process.Signal(quit) == nil {
		select {
		case <-p.exited:
		case <-time.After(quitTimeout):
		}
	}
	return p.kill()
}

func onPath(program string) (string, error) {
	path, err := exec.LookPath(program)
	if err != nil {
		return "", &missingError{program + " is not installed"}
	}
	return path, nil
}
