package docs

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/mcptest"
)

var (
	code        = regexp.MustCompile("(?s)```.*?```")
	link        = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	punctuation = regexp.MustCompile(`[^a-z0-9_ -]`)
)

// prose returns a page without its code blocks.
func prose(t *testing.T, path string) string {
	page, err := os.ReadFile(path)
	require.NoError(t, err)
	return code.ReplaceAllString(string(page), "")
}

// anchors returns the names that GitHub gives to a page's headings.
func anchors(page string) []string {
	var names []string
	for _, match := range heading.FindAllStringSubmatch(page, -1) {
		names = append(names, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return names
}

func pages(t *testing.T, patterns ...string) []string {
	var paths []string
	for _, pattern := range patterns {
		found, err := filepath.Glob(filepath.Join(mcptest.Root(), pattern))
		require.NoError(t, err)
		require.NotEmpty(t, found, pattern)
		paths = append(paths, found...)
	}
	return paths
}

func TestLinksLeadToFilesAndHeadings(t *testing.T) {
	for _, path := range pages(t, "*.md", "docs/*.md", "examples/*.md", "examples/*/*.md", "skills/*/*.md") {
		for _, match := range link.FindAllStringSubmatch(prose(t, path), -1) {
			target, anchor := path, match[2]
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(path), match[1])
			}
			_, err := os.Stat(target)
			if assert.NoError(t, err, path) && anchor != "" {
				assert.Contains(t, anchors(prose(t, target)), anchor, "%s links to %s", path, target)
			}
		}
	}
}

func TestTheREADMEListsEveryPage(t *testing.T) {
	readme := prose(t, filepath.Join(mcptest.Root(), "README.md"))
	for _, path := range pages(t, "docs/*.md") {
		assert.Contains(t, readme, "](docs/"+filepath.Base(path)+")")
	}
}
