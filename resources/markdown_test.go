package resources

import (
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/text"

	"graphconductor/conductor"
)

// parseMarkdown parses GitHub's Markdown and returns the kinds of element in it, and the text outside code.
func parseMarkdown(markdown string) (elements []string, prose string) {
	source := []byte(markdown)
	root := goldmark.New(goldmark.WithExtensions(extension.GFM)).Parser().Parse(text.NewReader(source))
	_ = ast.Walk(root, func(node ast.Node, entering bool) (ast.WalkStatus, error) {
		if run, ok := node.(*ast.Text); ok && entering && node.Parent().Kind() != ast.KindCodeSpan {
			prose += string(run.Value(source))
		}
		elements = append(elements, node.Kind().String())
		return ast.WalkContinue, nil
	})
	return elements, prose
}

var awkwardTexts = []string{
	"EVIL\n- #9 forged line\r\n# EVIL", "`` EVIL ` ```\n```", "`EVIL", " EVIL\\",
	"[EVIL](https://example.com) <b>*x*</b> ![i](x)",
	"EVIL\"] --> x; click n0 \"y\" %% |", "EVIL direction TB", "www.EVIL.example a@b.example",
	"EVIL\u2028\u202e\u0085", "%s EVIL %!d _a_",
}

// assertOnlyInCode checks that an awkward text is there, and only inside code.
func assertOnlyInCode(t *testing.T, markdown string) {
	t.Helper()
	elements, prose := parseMarkdown(markdown)
	assert.Contains(t, markdown, "EVIL")
	assert.NotContains(t, prose, "EVIL", markdown)
	assert.Subset(t, []string{
		"Document", "Heading", "Paragraph", "List", "ListItem", "TextBlock", "Text", "CodeSpan", "FencedCodeBlock",
	}, elements, markdown)
	assert.False(t, strings.ContainsAny(markdown, "\r\u2028\u202e\u0085"), markdown)
}

func TestUsersTextStaysText(t *testing.T) {
	r := newFixture(t)
	p := r.connect(false, "w")
	statement := regexp.MustCompile(`^  (n\d+\["[^"<>%|` + "`" + `\]]*"\](:::claimed)?|` +
		`n\d+ -->\|"[^"<>%|` + "`" + `\]]*"\| n\d+|classDef claimed .*)$`)
	r.writer("a", "editor", "w").domain("r", "a.com")
	for _, awkward := range awkwardTexts {
		agent, id := escapeControls(awkward), "x"+awkward+"x"
		w := r.writer(agent, "editor", "w")
		command := createCommand("Individual", object{"full_name": awkward, awkward: awkward})
		command.Payload.ID, command.CorrelationID, command.Note, command.CausationID = id, id, awkward, awkward
		event := w.submit(command).EventID
		w.link(id, id, "domain:a.com")
		w.claim(conductor.ClaimRequest{NodeIDs: []string{id}, Purpose: awkward, CorrelationID: id})
		command.Queue = true
		w.submit(command)
		_, err := r.writer(agent, "cleanup", "w").Submit(t.Context(), command)
		require.Equal(t, conductor.PermissionDenied, conductor.StatusOf(err))

		id = url.PathEscape(id)
		for _, path := range []string{
			"timeline", "runs", "claims", "queue", "dlq",
			"runs/" + id, "nodes/" + id, "regions/" + id, "events/" + event,
		} {
			markdown, _ := p.read("conductor://w/" + path)
			assertOnlyInCode(t, markdown)
			if _, diagram, drawn := strings.Cut(markdown, "\nflowchart LR\n"); drawn {
				diagram, _, _ = strings.Cut(diagram, "\n```\n")
				assert.NotContains(t, diagram, "direction")
				assert.Len(t, strings.Split(diagram, "\n"), 4, diagram)
				for line := range strings.SplitSeq(diagram, "\n") {
					assert.Regexp(t, statement, line)
				}
			}
		}
	}
}
