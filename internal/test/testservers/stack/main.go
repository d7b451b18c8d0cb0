// Command stack runs throwaway PostgreSQL, Redis and Neo4j servers.
//
//	stack             runs them until Ctrl-C ('make stack')
//	stack COMMAND...  runs them for the tests that the command starts ('make test')
//	stack -prepare    only fetches Neo4j and reports what is missing ('make servers')
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"graphconductor/internal/test/testservers"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run() error {
	prepare := flag.Bool("prepare", false, "only fetch Neo4j and report what is missing")
	flag.Parse()
	if *prepare {
		return testservers.Prepare(os.Stdout)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	if flag.NArg() == 0 {
		return testservers.Stack(ctx, os.Stdout)
	}
	command := exec.CommandContext(ctx, flag.Arg(0), flag.Args()[1:]...)
	command.Stdout, command.Stderr = os.Stdout, os.Stderr
	command.Cancel = func() error { return command.Process.Signal(syscall.SIGTERM) }
	return testservers.RunWithServers(command, os.Stdout)
}
