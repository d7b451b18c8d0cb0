// Package demo implements the demo command, in which scripted agents work on one investigation through real
// servers.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/cli/shell"
)

// Run plays the scenario on a scratch store, with servers started from binary, an absolute path. It fails on any
// reply that the scenario does not expect. The store is removed afterwards unless keep is true.
func Run(ctx context.Context, out io.Writer, binary string, keep bool) (err error) {
	folder, err := os.MkdirTemp("", "graph-conductor-demo-")
	if err != nil {
		return fmt.Errorf("make a scratch store: %w", err)
	}
	store := scratchStore{binary, folder}
	defer func() {
		if keep {
			printBrowseHelp(out, store)
		} else {
			err = errors.Join(err, os.RemoveAll(folder))
		}
	}()
	if err := runScenario(ctx, out, store); err != nil {
		return err
	}
	if err := verify(ctx, out, store); err != nil {
		return err
	}
	printConnectHelp(out, binary)
	return nil
}

func runScenario(ctx context.Context, out io.Writer, store scratchStore) error {
	s := &runner{ctx: ctx, out: out, store: store}
	for _, step := range newScenario(s).steps() {
		step()
	}
	return errors.Join(s.err, s.stopAgents())
}

func verify(ctx context.Context, out io.Writer, store scratchStore) error {
	report, err := store.command(ctx, "verify", "--json").CombinedOutput()
	if err != nil {
		return fmt.Errorf("verify the scratch store: %w: %s", err, report)
	}
	result := gjson.GetBytes(report, "workspaces.0")
	_, err = fmt.Fprintf(out, "\nverify replayed %s events and got the same graph (nodes: %s, edges: %s).\n",
		result.Get("events"), result.Get("counts.nodes"), result.Get("counts.edges"))
	return err
}

func printConnectHelp(out io.Writer, binary string) {
	fmt.Fprintf(out,
		"\nConnect a host ('graph-conductor config HOST' prints the config for Cursor, VS Code and others)\n"+
			"  claude mcp add graph-conductor -- %s serve\n"+
			"  {\"mcpServers\": {\"graph-conductor\": {\"args\": [\"serve\"],\n    \"command\": %s}}}\n",
		shell.Quote(binary), jsonx.Encode(binary))
}

func printBrowseHelp(out io.Writer, store scratchStore) {
	fmt.Fprintf(out,
		"\nThe scratch store is kept. Browse it with ui, timeline or export, or give a host the same --data\n"+
			"  %s timeline \\\n    --data %s\n", shell.Quote(store.binary), shell.Quote(store.folder))
}
