package testservers

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"

	"golang.org/x/sync/errgroup"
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
		s, startErr := k.start(serverOptions{durable: true, optimised: true})
		if startErr != nil {
			if ctx.Err() != nil {
				return nil // Ctrl-C reached the server too
			}
			return fmt.Errorf("%s: %w", k.name, startErr)
		}
		defer func() { err = errors.Join(err, s.close()) }()
		flags += fmt.Sprintf(" \\\n    --%s '%s'", k.flag, s.URL)
	}
	fmt.Fprintf(out, "\n  graph-conductor serve --http 127.0.0.1:8765%s\n\n", flags)
	fmt.Fprintln(out, "Ctrl-C stops the servers and deletes their data.")
	<-ctx.Done()
	return nil
}

// RunWithServers starts one server of each kind, names them in the command's environment, and stops them
// when the command ends. All test packages under the command then share them, instead of each starting
// its own. A server that is not installed, or that the environment already names, is not started.
func RunWithServers(command *exec.Cmd, out io.Writer) (err error) {
	servers := make([]*Server, len(kinds))
	defer func() {
		for _, s := range servers {
			if s != nil {
				err = errors.Join(err, s.close())
			}
		}
	}()
	var starting errgroup.Group
	for i, k := range kinds {
		if _, missing := k.locate(); missing != nil || os.Getenv(k.variable()) != "" {
			continue
		}
		fmt.Fprintf(out, "Starting %s\n", k.name)
		starting.Go(func() (err error) {
			servers[i], err = k.start(serverOptions{})
			return err
		})
	}
	if err := starting.Wait(); err != nil {
		return err
	}
	command.Env = command.Environ()
	for i, s := range servers {
		if s != nil {
			command.Env = append(command.Env, kinds[i].variable()+"="+s.URL)
		}
	}
	return command.Run()
}
