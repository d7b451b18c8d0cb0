package resources

import (
	"fmt"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/tidwall/gjson"
)

func TestPrompts(t *testing.T) {
	p := newFixture(t).connect(false, "w")
	assert.Equal(t, []string{"clean_up", "enrich", "undo"},
		texts(p.call("prompts/list", object{}).Get("prompts.#.name")))
	for name, subject := range map[string]string{"enrich": "node_id", "clean_up": "node_id", "undo": "correlation_id"} {
		text := p.call("prompts/get", object{"name": name, "arguments": object{subject: "a\nb"}}).
			Get("messages.0.content.text").Str
		assert.Contains(t, text, "`a\\nb`.\n")
		assert.Contains(t, text, "workspace `w`")
		for says, arguments := range map[string]object{
			`"` + subject + `" is required`: {subject: " "},
			`"colour" is not an argument`:   {subject: "a", "colour": "red"},
			"does not hold workspace":       {subject: "a", "workspace": "other"},
		} {
			failure := p.try("prompts/get", object{"name": name, "arguments": arguments}).Get("error")
			assert.EqualValues(t, mcp.INVALID_PARAMS, failure.Get("code").Int())
			assert.Contains(t, failure.Get("message").Str, says)
		}
	}
}

func TestCompletions(t *testing.T) {
	r := newFixture(t)
	w, p := r.writer("a", "editor", "w"), r.connect(true, "w", "x")
	first := w.domain("first", "a.com").EventID
	for i := range 120 {
		w.domain("bulk", fmt.Sprint("d", i, ".com"))
	}
	r.writer("a", "editor", "x").domain("elsewhere", "x.com")
	r.writer("a", "editor", "secret").domain("hidden", "hidden.com")
	template := object{"type": "ref/resource", "uri": "conductor://{workspace}/nodes/{id}"}
	complete := func(ref object, workspace, name, value string) gjson.Result {
		return p.call("completion/complete", object{
			"ref": ref, "argument": object{"name": name, "value": value},
			"context": object{"arguments": object{"workspace": workspace}},
		}).Get("completion")
	}
	values := func(ref object, workspace, name, value string) []string {
		return texts(complete(ref, workspace, name, value).Get("values"))
	}
	assert.Equal(t, []string{"w", "x"}, values(template, "", "workspace", ""))
	assert.Equal(t, []string{"domain:a.com"}, values(template, "", "id", "domain:a"))
	assert.Equal(t, []string{"domain:x.com"}, values(template, "x", "id", ""))
	assert.Equal(t, []string{first}, values(template, "w", "event_id", "evt_1_"))
	assert.Equal(t, []string{"bulk", "first"},
		values(object{"type": "ref/prompt", "name": "undo"}, "", "correlation_id", ""))
	for _, name := range []string{"id", "event_id"} {
		assert.Len(t, values(template, "w", name, ""), 100)
		assert.True(t, complete(template, "w", name, "").Get("hasMore").Bool())
	}
	for _, name := range []string{"id", "event_id", "correlation_id", "made_up"} {
		assert.Empty(t, values(template, "secret", name, ""))
		assert.Empty(t, values(object{"type": "ref/prompt", "name": "made_up"}, "", name, ""))
		assert.Empty(t, values(object{"type": "ref/resource", "uri": "test://made-up"}, "", name, ""))
	}
}
