// Package demo shows the main job: scripted agents work one investigation through real servers.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
)

// Run plays the story on a scratch store, with servers started from binary, an absolute path.
// It fails if a reply is not the one that the story expects.
func Run(ctx context.Context, out io.Writer, binary string, keep bool) (err error) {
	folder, err := os.MkdirTemp("", "graph-conductor-demo-")
	if err != nil {
		return fmt.Errorf("make a scratch store: %w", err)
	}
	store := scratch{binary, folder}
	defer func() {
		if keep {
			printBrowsing(out, store)
		} else {
			err = errors.Join(err, os.RemoveAll(folder))
		}
	}()
	if err := perform(ctx, out, store); err != nil {
		return err
	}
	if err := verify(ctx, out, store); err != nil {
		return err
	}
	printConnecting(out, binary)
	return nil
}

func perform(ctx context.Context, out io.Writer, store scratch) error {
	s := &stage{ctx: ctx, out: out, store: store}
	for _, scene := range newStory(s).scenes() {
		scene()
	}
	return errors.Join(s.err, s.close())
}

func verify(ctx context.Context, out io.Writer, store scratch) error {
	report, err := store.command(ctx, "verify", "--json").CombinedOutput()
	if err != nil {
		return fmt.Errorf("verify the scratch store: %w: %s", err, report)
	}
	result := gjson.GetBytes(report, "workspaces.0")
	_, err = fmt.Fprintf(out, "\nverify replayed %s events and got the same graph (nodes: %s, edges: %s).\n",
		result.Get("events"), result.Get("counts.nodes"), result.Get("counts.edges"))
	return err
}

func printConnecting(out io.Writer, binary string) {
	fmt.Fprintf(out, "\nConnect a host ('graph-conductor config HOST' prints the config for Cursor, VS Code and others)\n"+
		"  claude mcp add graph-conductor -- %s serve\n"+
		"  {\"mcpServers\": {\"graph-conductor\": {\"args\": [\"serve\"],\n    \"command\": %s}}}\n",
		shellWord(binary), jsonx.Encode(binary))
}

func printBrowsing(out io.Writer, store scratch) {
	fmt.Fprintf(out, "\nThe scratch store is kept. Browse it with ui, timeline or export, or give a host the same --data\n"+
		"  %s timeline \\\n    --data %s\n", shellWord(store.binary), shellWord(store.folder))
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// shellWord quotes a path, if it needs it, so that a printed command can be pasted.
func shellWord(path string) string {
	if plainWord.MatchString(path) {
		return path
	}
	return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
}
