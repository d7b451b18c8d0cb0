// Package docs tests the manual. It checks that the commands in it print the output shown, and that its links point to
// files and headings that exist.
package docs

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/mcptest"
)

// A step is one command of a page's console blocks, with the output shown for it.
type step struct{ command, output string }

var consoleBlock = regexp.MustCompile("(?s)```console\n(.*?)```")

// stepsOf reads a page's console blocks. A command starts with "$ ", and continues on lines that are indented by
// at least four spaces.
func stepsOf(page string) []step {
	var steps []step
	for _, block := range consoleBlock.FindAllStringSubmatch(page, -1) {
		for line := range strings.Lines(block[1]) {
			if command, ok := strings.CutPrefix(line, "$ "); ok {
				steps = append(steps, step{command: command})
				continue
			}
			last := &steps[len(steps)-1]
			if last.output == "" && strings.HasPrefix(line, "    ") {
				last.command += line
			} else {
				last.output += line
			}
		}
	}
	return steps
}

// pattern returns a regular expression for the output that a page shows, where "…" stands for any text.
func pattern(output string) string {
	return "(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(output)), "…", ".*") + "$"
}

func freeAddress(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

// runSteps runs the commands in one shell, and returns the output of each.
func runSteps(t *testing.T, steps []step) []string {
	const separator = "-- end of step --"
	// The trap stops the server if the page's own command for that is not reached.
	script := "trap 'kill $! 2>/dev/null || true' EXIT\nset -e\n"
	for _, s := range steps {
		script += s.command + "echo '" + separator + "'\n"
	}
	bin := t.TempDir()
	require.NoError(t, os.Symlink(mcptest.Binary(t), filepath.Join(bin, "graph-conductor")))
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "sh", "-c", strings.ReplaceAll(script, "127.0.0.1:8765", freeAddress(t)))
	shell.Env = []string{"PATH=" + bin + ":" + os.Getenv("PATH"), "HOME=" + t.TempDir(), "TMPDIR=" + t.TempDir()}
	shell.Dir, shell.WaitDelay = t.TempDir(), time.Second
	output, err := shell.CombinedOutput()
	require.NoError(t, err, "%s", output)
	return strings.Split(string(output), separator)
}

func TestTheCommandsGiveTheOutputShown(t *testing.T) {
	for _, program := range []string{"sh", "curl"} {
		if _, err := exec.LookPath(program); err != nil && os.Getenv("CI") == "" {
			t.Skipf("the tutorial needs %s", program)
		}
	}
	for _, name := range []string{"README.md", "docs/tutorial.md"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			page, err := os.ReadFile(filepath.Join(mcptest.Root(), name))
			require.NoError(t, err)
			steps := stepsOf(string(page))
			require.NotEmpty(t, steps)
			outputs := runSteps(t, steps)
			for i, s := range steps {
				assert.Regexp(t, pattern(s.output), strings.TrimSpace(outputs[i]), s.command)
			}
		})
	}
}
