package resources

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

func TestTimelineReadsLikeALog(t *testing.T) {
	r := newFixture(t)
	first := r.writer("dns", "enrichment", "w").domain("lookup", "example.com")
	noise := r.writer("feed", "enrichment", "w").domain("noisy", "noise.example")
	revert, err := r.writer("ana", "editor", "w").RevertRun(t.Context(),
		conductor.RevertRunRequest{CorrelationID: "noisy", RevertOptions: conductor.RevertOptions{Note: "stale feed"}})
	require.NoError(t, err)
	p := r.connect(false, "w")
	readWithoutTimes := func(uri string) string {
		markdown, _ := p.read(uri)
		return regexp.MustCompile(`\d{4}-\d\d-\d\d \d\d:\d\d:\d\dZ`).ReplaceAllString(markdown, "TIME")
	}
	undone := "- #2 TIME `feed` (enrichment) in run `noisy`: `created domain:noise.example` (" + noise.EventID + ")\n" +
		"  - UNDONE by `ana` in #3 at TIME (" + revert.EventID + ")\n"
	assert.Contains(t, readWithoutTimes("conductor://w/timeline"),
		"- #3 TIME `ana` (editor) in run `"+revert.CorrelationID+"`: "+
			"`reverted run noisy: deleted domain:noise.example` ("+revert.EventID+")\n"+
			"  - note: `stale feed`\n"+undone+
			"- #1 TIME `dns` (enrichment) in run `lookup`: `created domain:example.com` ("+first.EventID+")\n")
	assert.Contains(t, readWithoutTimes("conductor://w/runs/noisy"), "all UNDONE. Newest first:\n\n"+undone)
	assert.Contains(t, readWithoutTimes("conductor://w/events/"+noise.EventID),
		"  - `domain` set to `\"noise.example\"`")
	assert.NotContains(t, readWithoutTimes("conductor://w/timeline?agent_id=dns"), "noisy")
}

func TestIDsWorkHoweverTheyAreSpelt(t *testing.T) {
	r := newFixture(t)
	w, p := r.writer("a", "editor", "w"), r.connect(true, "w")
	for _, id := range []string{
		"plain", "page:https://example.com/a/b?q=1&r=é#top", "a%20b", "a b", "50%", "x@y+z,w", "what?limit=1",
	} {
		command := createCommand("Individual", object{"full_name": "N"})
		command.Payload.ID, command.CorrelationID = id, id
		w.submit(command)
		spellings := []string{url.PathEscape(id), id + "?limit=5"}
		if !strings.HasSuffix(id, "?limit=1") { // that would be read as a parameter
			spellings = append(spellings, id)
		}
		for _, spelling := range spellings {
			_, node := p.read("conductor://w/nodes/" + spelling)
			assert.Equal(t, id, node.Get("node.id").Str)
			_, run := p.read("conductor://w/runs/" + spelling)
			assert.Equal(t, id, run.Get("events.0.correlation_id").Str)
		}
	}
}

func TestRegionParametersInAnyOrder(t *testing.T) {
	r := newFixture(t)
	w, p := r.writer("a", "editor", "w"), r.connect(false, "w")
	for _, name := range []string{"a.com", "b.com", "c.com"} {
		w.domain("r", name)
	}
	w.link("domain:a.com", "LINKS_TO", "domain:b.com")
	w.link("domain:b.com", "LINKS_TO", "domain:c.com")
	for query, nodes := range map[string]int64{
		"": 2, "?hops=2": 3, "?hops=0": 1, "?hops=&at_seq=": 2, "?hops=2&at_seq=4": 2, "?at_seq=3&hops=2": 1,
	} {
		_, region := p.read("conductor://w/regions/domain:a.com" + query)
		assert.Equal(t, nodes, region.Get("nodes.#").Int(), query)
	}
	w.claim(conductor.ClaimRequest{NodeIDs: []string{"domain:b.com"}})
	markdown, _ := p.read("conductor://w/regions/domain:a.com")
	assert.Contains(t, markdown, "```mermaid\nflowchart LR\n  n0[\"domain:a.com\"]\n"+
		"  n1[\"domain:b.com (claimed by a)\"]:::claimed\n  n0 -->|\"LINKS_TO\"| n1\n")
	markdown, _ = p.read("conductor://w/regions/domain:a.com?at_seq=4")
	assert.NotContains(t, markdown, "claimed")
}

func TestEveryListPagesByTheURIThatItShows(t *testing.T) {
	r := newFixture(t)
	w, p := r.writer("a", "editor", "w"), r.connect(false, "w", "x", "y")
	w.domain("hub", "hub.com")
	for i := range 3 {
		name := fmt.Sprint("d", i, ".com")
		w.domain("a/b c", name)
		w.link("domain:hub.com", "HAS", "domain:"+name)
		w.claim(conductor.ClaimRequest{NodeIDs: []string{"domain:" + name}})
		w.submit(conductor.Command{Type: "delete_node", Payload: conductor.Payload{ID: "domain:" + name}, Queue: true})
		_, err := r.writer("b", "enrichment", "w").Submit(t.Context(),
			conductor.Command{Type: "delete_node", Payload: conductor.Payload{ID: "domain:hub.com"}})
		require.Equal(t, conductor.PermissionDenied, conductor.StatusOf(err))
	}
	nextPage := regexp.MustCompile("(?m)^Next page: `(.*)`$")
	for path, items := range map[string]string{
		"workspaces": "workspaces.#.workspace", "w/timeline": "events.#.seq", "w/runs": "runs.#.correlation_id",
		"w/runs/a/b c": "events.#.seq",
		"w/claims":     "claims.#.node_ids.0", "w/queue": "entries.#.command_id", "w/dlq": "entries.#.command_id",
		"w/types":                "types.#.name",
		"w/nodes/domain:hub.com": "edges.#.id", "w/regions/domain:hub.com": "nodes.#.id",
	} {
		_, whole := p.read(scheme + path + "?limit=1000")
		var paged []string
		for next := []string{"", scheme + path + "?limit=2"}; next != nil; {
			markdown, page := p.read(next[1])
			assert.Equal(t, "SUCCESS", page.Get("status").Str)
			assert.LessOrEqual(t, len(texts(page.Get(items))), 2, path)
			paged, next = append(paged, texts(page.Get(items))...), nextPage.FindStringSubmatch(markdown)
		}
		assert.Greater(t, len(paged), 2, path)
		assert.Equal(t, texts(whole.Get(items)), paged, path)
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	inBothProtocols(t, func(r *fixture, p *peer) {
		r.writer("a", "editor", "w").domain("r", "a.com")
		missing := int64(mcp.RESOURCE_NOT_FOUND)
		if p.modern {
			missing = mcp.INVALID_PARAMS
		}
		for path, want := range map[string]struct {
			code int64
			says string
		}{
			"w/nodes/domain:b.com":           {missing, `"domain:b.com" does not exist at seq 1. Check the id,`},
			"w/regions/nobody?hop=2":         {missing, "the parameters are hops, at_seq"},
			"w/runs/none":                    {missing, "conductor://w/runs lists the runs"},
			"w/events/evt_1_wrong":           {missing, "no such event"},
			"w/nodes/":                       {missing, "nodes/{id}"},
			"w/timeline/x":                   {missing, "names no resource"},
			"/timeline":                      {missing, "names no resource"},
			"":                               {missing, "names no resource"},
			"w/timeline?limt=1":              {mcp.INVALID_PARAMS, `"limt" is not a parameter`},
			"w/timeline?limit=-1":            {mcp.INVALID_PARAMS, `"limit" must be a whole number`},
			"w/timeline?limit=1&limit=2":     {mcp.INVALID_PARAMS, "more than once"},
			"w/timeline?cursor=%zz":          {mcp.INVALID_PARAMS, "malformed"},
			"w/claims?cursor=x":              {mcp.INVALID_PARAMS, "not a cursor"},
			"w/regions/domain:a.com?hops=99": {mcp.INVALID_PARAMS, "limit of 10 hops"},
			"other/timeline":                 {mcp.INVALID_PARAMS, "does not hold workspace"},
		} {
			failure := p.try("resources/read", object{"uri": scheme + path}).Get("error")
			assert.Equal(r, want.code, failure.Get("code").Int(), path)
			assert.Contains(r, failure.Get("message").Str, want.says, path)
			assert.Equal(r, scheme+path, failure.Get("data.uri").Str)
			assert.NotEmpty(r, failure.Get("data.hint").Str, path)
		}
	})
}

func TestListIsIsolatedBoundedAndReadable(t *testing.T) {
	r := newFixture(t)
	w := r.writer("a", "editor", "w")
	r.writer("a", "editor", "secret").domain("hidden", "hidden.com")
	want := []string{skillURI, workspacesURI}
	for _, name := range []string{"timeline", "claims", "queue", "dlq", "types", "runs"} {
		want = append(want, "conductor://w/"+name)
	}
	for i := range maxListedRuns + 2 {
		w.domain(fmt.Sprint("run/", i), "a.com")
	}
	w.domain("run/5", "b.com")
	for i := maxListedRuns + 1; i >= 2; i-- {
		want = append(want, fmt.Sprint("conductor://w/runs/run%2F", i))
	}
	p := r.connect(true, "w")
	require.Equal(t, want, texts(p.call("resources/list", object{}).Get("resources.#.uri")))
	for _, uri := range want {
		markdown, reply := p.read(uri)
		assert.NotContains(t, markdown+reply.Raw, "secret")
	}
	assert.Subset(t, texts(r.connect(true, "*").call("resources/list", object{}).Get("resources.#.uri")),
		[]string{"conductor://default/timeline", "conductor://secret/runs/hidden"})
	templates := p.call("resources/templates/list", object{})
	assert.Subset(t, texts(templates.Get("resourceTemplates.#.uriTemplate")), []string{
		"conductor://{workspace}/runs/{correlation_id}", "conductor://{workspace}/events/{event_id}",
		"conductor://{workspace}/nodes/{id}", "conductor://{workspace}/regions/{id}{?hops,at_seq}",
	})
}
