package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"

	"graphconductor/internal/cli/mcpclient"
)

// scratchStore is the demo's temporary data folder, and the binary that is run on it.
type scratchStore struct{ binary, folder string }

// command returns a command of the binary on the scratch store. It drops the user's GRAPH_CONDUCTOR_ variables, any
// of which could name their real store.
func (s scratchStore) command(ctx context.Context, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, s.binary, append(args, "--data", s.folder, "--log-level", "error")...)
	command.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return strings.HasPrefix(strings.ToUpper(variable), "GRAPH_CONDUCTOR_")
	})
	return command
}

// agent is an MCP client with a server process of its own, as a host would start it.
type agent struct {
	name, role string
	// run is the correlation id of all its writes.
	run string

	client *mcpclient.Client
	server *exec.Cmd
	log    bytes.Buffer
}

func (a *agent) start(ctx context.Context, store scratchStore) error {
	server := store.command(ctx, "serve", "--agent", a.name, "--role", a.role)
	server.Stderr = &a.log
	toServer, err := server.StdinPipe()
	if err != nil {
		return err
	}
	fromServer, err := server.StdoutPipe()
	if err != nil {
		return err
	}
	if err := server.Start(); err != nil {
		return fmt.Errorf("start the server of %s: %w", a.name, err)
	}
	a.server = server
	if a.client, err = mcpclient.OverPipes(ctx, fromServer, toServer, mcpclient.Options{Name: a.name}); err != nil {
		return fmt.Errorf("connect %s to its server: %w", a.name, err)
	}
	return nil
}

// stop closes the server's input, which makes it exit, and waits until it has.
func (a *agent) stop() (err error) {
	if a.client != nil {
		err = a.client.Close()
	}
	if a.server != nil {
		err = errors.Join(err, a.server.Wait())
	}
	if err != nil {
		return fmt.Errorf("the server of %s: %w %s", a.name, err, &a.log)
	}
	return nil
}
