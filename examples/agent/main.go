// Command agent adds a note to a domain, the way that any agent should write: claim, write with a
// version and an idempotency key, release.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
)

func main() {
	var t task
	flag.StringVar(&t.run, "run", "", "correlation `id`, by which the work can be undone")
	flag.StringVar(&t.domain, "domain", "example.com", "the domain's `name`")
	flag.StringVar(&t.note, "note", "", "`text` to add to its notes")
	url := flag.String("url", "", "MCP `endpoint`, with the token in GRAPH_CONDUCTOR_TOKEN")
	flag.Parse()
	if t.run == "" || t.note == "" || (*url == "") == (flag.NArg() == 0) {
		fmt.Fprintln(os.Stderr, "usage: agent -run ID -note TEXT [-domain NAME] "+
			"(-url ENDPOINT | -- graph-conductor serve [FLAGS])")
		os.Exit(2)
	}
	if err := run(t, *url, flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "agent:", err)
		os.Exit(1)
	}
}

func run(t task, url string, serverCommand []string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	session, err := connect(ctx, url, serverCommand)
	if err != nil {
		return err
	}
	t.call, t.out = session.call, os.Stdout
	return errors.Join(t.do(ctx), session.Close())
}
