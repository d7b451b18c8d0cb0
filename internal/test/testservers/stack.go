package testservers

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
)

// Prepare fetches Neo4j if need be, and says which tests will be skipped. In CI a missing server is an error.
func Prepare(out io.Writer) error {
	var failures []error
	for _, k := range kinds {
		_, err := k.locate()
		var missing *missingError
		switch {
		case !errors.As(err, &missing):
			failures = append(failures, err)
		case os.Getenv("CI") != "":
			failures = append(failures, errors.New(k.advice(err)))
		default:
			fmt.Fprintln(out, "Will skip:", k.advice(err))
		}
	}
	return errors.Join(failures...)
}

// Stack runs all three servers until ctx ends, and prints the flags that point a conductor at them.
func Stack(ctx context.Context, out io.Writer) (err error) {
	flags := ""
	for _, k := range kinds {
		fmt.Fprintf(out, "Starting %s\n", k.name)
		s, failure := k.start(true)
		if failure != nil {
			if ctx.Err() != nil {
				return nil // Ctrl-C reached the server too
			}
			return fmt.Errorf("%s: %w", k.name, failure)
		}
		defer func() { err = errors.Join(err, s.close()) }()
		flags += fmt.Sprintf(" \\\n    --%s '%s'", k.flag, s.URL)
	}
	fmt.Fprintf(out, "\n  graph-conductor serve --http 127.0.0.1:8765%s\n\nCtrl-C stops the servers and deletes their data.\n", flags)
	<-ctx.Done()
	return nil
}
