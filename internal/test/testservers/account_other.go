//go:build !unix

package testservers

import "os/exec"

func leaveRoot(...string) (func(string, ...string) *exec.Cmd, error) { return exec.Command, nil }
