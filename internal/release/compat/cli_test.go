package compat

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/mcptest"
)

func TestCommandLineKeepsItsCommandsAndFlags(t *testing.T) {
	ForEachRelease(t, func(t *testing.T, release Release) {
		require.Empty(t, searchSource(t, release, "cmd", hidesFromHelp),
			"this guard reads --help, so it cannot see the release's hidden commands and flags")
		root := readHelp(storeOf(t, release), nil)
		require.Contains(t, root.subcommands, "serve")
		compareCommand(t, storeOf(t, release), mcptest.StoreAt(t), nil)
	})
}

var hidesFromHelp = regexp.MustCompile(`\b(Hidden|Deprecated)(:| =) [t"]|\.Mark(Hidden|\w*Deprecated)\(`)

// compareCommand compares the command at path, and then its subcommands.
func compareCommand(t *testing.T, released, current *mcptest.Store, path []string) {
	name := strings.Join(slices.Concat([]string{"graph-conductor"}, path), " ")
	was, is := readHelp(released, path), readHelp(current, path)
	reportRemoved(t, name+": flag", was.flags, is.flags)
	for _, alias := range missing(was.aliases, is.aliases) {
		t.Errorf("%s: alias %s: removed", name, alias)
	}
	for _, subcommand := range was.subcommands {
		if !slices.Contains(is.subcommands, subcommand) {
			t.Errorf("%s: command %s: removed", name, subcommand)
			continue
		}
		compareCommand(t, released, current, slices.Concat(path, []string{subcommand}))
	}
}

// help is what --help says of one command.
type help struct {
	subcommands, aliases []string
	// flags has entries such as "--json", "--limit VALUE" and "-h for --help". It includes inherited flags.
	flags []string
}

// flagLine captures the shorthand, the name, and the placeholder of a flag that takes a value.
var flagLine = regexp.MustCompile(`^  (?:(-\w), |    )(--[\w-]+)( \S)?`)

func readHelp(store *mcptest.Store, path []string) help {
	var h help
	for section := range strings.SplitSeq(store.Run(slices.Concat(path, []string{"--help"})...), "\n\n") {
		heading, body, _ := strings.Cut(section, "\n")
		for line := range strings.Lines(body) {
			switch heading {
			case "Available Commands:":
				h.subcommands = append(h.subcommands, strings.Fields(line)[0])
			case "Aliases:":
				h.aliases = strings.Split(strings.TrimSpace(line), ", ")[1:] // the first is the name
			case "Flags:", "Global Flags:":
				h.flags = append(h.flags, parseFlagLine(line)...)
			}
		}
	}
	return h
}

func parseFlagLine(line string) []string {
	match := flagLine.FindStringSubmatch(line)
	if match == nil {
		return nil // the rest of a long description
	}
	shorthand, name, takesValue := match[1], match[2], match[3] != ""
	flags := []string{name}
	if takesValue {
		flags = []string{name + " VALUE"}
	}
	if shorthand != "" {
		flags = append(flags, shorthand+" for "+name)
	}
	return flags
}
