// Command stack runs throwaway PostgreSQL, Redis and Neo4j servers until Ctrl-C. It is behind 'make stack' and 'make servers'.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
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
	return testservers.Stack(ctx, os.Stdout)
}
