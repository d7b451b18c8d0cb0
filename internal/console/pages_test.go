package console

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/console/picture"
)

func adminOf(t *testing.T) *person {
	w := newWorld(t).served()
	return w.signIn(w.token("root", "admin", "default", "empty"))
}

// followEveryLink visits all that the timeline leads to, and returns how many pages that is.
func (p *person) followEveryLink() int {
	t := p.t
	pages, seen := []string{"/w/default/timeline"}, map[string]bool{}
	for i := 0; i < len(pages); i++ {
		got := p.get(pages[i])
		require.Equal(t, http.StatusOK, got.code, "%s: %s", pages[i], got.text())
		assert.Equal(t, []string{"/assets/icon.svg"}, got.attributes("img", "src"), pages[i])
		assert.Equal(t, 1, strings.Count(got.body, "<script"), pages[i])
		assert.NotContains(t, got.body, "\u202e", pages[i])
		assert.NotContains(t, got.body, "ZgotmplZ", pages[i])
		for _, href := range got.attributes("a", "href") {
			link, err := (&url.URL{Path: "/w/default/timeline"}).Parse(href)
			require.NoError(t, err)
			// One link of each shape to each thing is enough.
			query := link.Query()
			if shape := fmt.Sprint(link.Path, slices.Sorted(maps.Keys(query)), query["id"], query["run"], query["event"], query["name"]); !seen[shape] {
				seen[shape], pages = true, append(pages, link.RequestURI())
			}
		}
	}
	return len(pages)
}

func TestCompactedHistorySaysSoAndLeavesNoDeadLink(t *testing.T) {
	p := adminOf(t)
	p.write("lead", "clean-up", "delete_node", `{"id":%q}`, "ip:203.0.113.1")
	p.write("lead", "recent", "update_node", `{"id":%q,"increment":{"seen":1}}`, site)
	_, err := p.as("root", "admin").Compact(t.Context(), conductor.CompactRequest{BeforeSeq: 5})
	require.NoError(t, err)
	assert.Greater(t, p.followEveryLink(), 20)
	assert.Contains(t, p.read("run?id=crawl-1"), "This run is compacted")
	assert.Contains(t, p.read("event?id="+p.noisy.EventID), "This event is compacted")
	assert.Equal(t, []string{"4"}, p.get("/w/default/region").attributes("input", "min"))
}

func TestEveryLinkWorksAndGraphTextStaysText(t *testing.T) {
	p := adminOf(t)
	p.writeMarkup()
	p.deadLetter(oddID)
	p.write("lead", "clean-up", "delete_node", `{"id":%q}`, "ip:203.0.113.1")
	assert.Greater(t, p.followEveryLink(), 50)
	for _, page := range []string{"node", "region", "run"} {
		text := p.read(page + "?id=" + url.QueryEscape(oddID))
		assert.Contains(t, text, markup, page)
		assert.Equal(t, page != "region", strings.Contains(text, `\u202etxt.exe`), page)
	}
	assert.Contains(t, p.get("/w/default/timeline?node="+url.QueryEscape(oddID)).attributes("input", "value"), oddID)
}

func TestTheTimelineFiltersAndPages(t *testing.T) {
	p := adminOf(t)
	for filter, wanted := range map[string][]bool{
		"": {true, true}, "agent=lead": {true, false}, "run=crawl-1": {false, true}, "node=" + host: {true, false},
		"since=2001-01-01T00:00": {true, true}, "until=2001-01-01T00:00": {false, false},
		"since_zone=%2B05:30&since=" + time.Now().UTC().Add(5*time.Hour).Format("2006-01-02T15:04"): {true, true},
	} {
		text := p.read("timeline?" + filter)
		assert.Equal(t, wanted, []bool{strings.Contains(text, "created ip:192.0.2.10"), strings.Contains(text, "crawl-1")}, filter)
	}
	for i := range runsShown {
		p.write("lead", fmt.Sprint("later-", i), "update_node", `{"id":%q,"increment":{"seen":1}}`, host)
	}
	first := p.get("/w/default/timeline")
	assert.NotContains(t, first.text(), "crawl-1")
	links := first.attributes("a", "href")
	assert.Contains(t, p.read(links[len(links)-1]), "crawl-1")
}

func TestTheTimelineNamesNodesWhoseIDsSayNothing(t *testing.T) {
	p := adminOf(t)
	id := p.write("lead", "case", "create_node", `{"entity_type":"Organization","properties":{"name":%q}}`, "Example Ltd").Changes[0].ID
	p.write("lead", "case", "create_edge", `{"source_id":%q,"edge_type":"OWNS","target_id":%q}`, id, site)
	assert.Regexp(t, "created “Example Ltd” -OWNS→ domain:login.example .* created “Example Ltd”", p.read("timeline"))
}

func TestEventAndNodeShowValuesAndWhoWroteThem(t *testing.T) {
	p := adminOf(t)
	assert.Contains(t, p.read("event?id="+p.noisy.EventID), "Property Before After verdict phishing benign")
	node := p.read("node?id=" + site)
	assert.Contains(t, node, "domain login.example lead case #1")
	assert.Contains(t, node, "verdict benign crawler crawl-1 #3")
	assert.Contains(t, node, "LINKS_TO 203.0.113.1")
	assert.Contains(t, p.read("node?at=2&id="+site), "verdict phishing lead case #1")

	p.write("lead", "case", "update_node", `{"id":%q,"properties":{"big":12345678901234567890123}}`, host)
	p.write("janitor", "clean-up", "delete_node", `{"id":%q}`, host)
	assert.Regexp(t, "Deleted by janitor in event #5 .* big 12345678901234567890123 lead", p.read("node?id="+host))
}

func TestUndoNeverMeetsAConflictThatThePersonDidNotSee(t *testing.T) {
	p := adminOf(t)
	const undo = "undo?run=crawl-1"
	assert.Regexp(t, "3 changes, no conflicts.* Now After the undo verdict benign phishing remove 203.0.113.1 Ip Property Now address", p.read(undo))

	p.write("triage", "second-look", "update_node", `{"id":%q,"properties":{"verdict":"malware"}}`, site)
	before := p.state()
	assert.Regexp(t, "Nothing was changed.* 1 conflict .*verdict.* triage second-look", p.act(undo, "on_conflict", "abort"))
	assert.Contains(t, p.act(undo, "on_conflict", "force", "conflicts", "0"), "Nothing was changed")
	require.Equal(t, before, p.state())

	assert.Contains(t, p.act(undo, "on_conflict", "keep", "note", "too noisy"), "too noisy")
	assert.Contains(t, p.properties(site), "malware")
	assert.Empty(t, p.properties("ip:203.0.113.1"))
}

func TestOnlyAnAdminForcesAnUndo(t *testing.T) {
	p := adminOf(t)
	p.write("triage", "second-look", "update_node", `{"id":%q,"properties":{"verdict":"malware"}}`, site)
	undo, editor := "undo?event="+p.noisy.EventID, p.signIn(p.token("editor", "editor"))
	assert.Contains(t, editor.read(undo), "Only an admin")
	assert.Equal(t, http.StatusForbidden, editor.post("/w/default/"+undo, "on_conflict", "force", "conflicts", "1").code)
	assert.Contains(t, p.act(undo, "on_conflict", "force", "conflicts", "1"), "forced through 1 conflict")
	assert.Contains(t, p.properties(site), "phishing")
}

func TestQueueAndClaimActions(t *testing.T) {
	p := adminOf(t)
	second := p.enqueue()
	p.act("queue/reprioritise", "command_id", second, "priority", "5")
	assert.Equal(t, []string{second, p.queued}, p.get("/w/default/queue").attributes("button", "value"))
	assert.Contains(t, p.act("queue/cancel", "command_id", p.queued), "is cancelled")
	assert.Contains(t, p.act("claims/break", "claim_id", p.claim), "No claims")
	assert.Equal(t, []string{"cancelled", "applied"}, []string{p.stored(p.queued).State, p.stored(second).State})
	assert.Contains(t, p.act("queue/cancel", "command_id", second), "had already left")
}

func TestPagesOfferOnlyWhatTheRoleCanDo(t *testing.T) {
	w := newWorld(t).served()
	for who, wanted := range map[[2]string][]string{
		{"viewer", "readonly"}:    nil,
		{"triage", "enrichment"}:  {"queue/reprioritise", "queue/cancel"},
		{"crawler", "enrichment"}: {"undo?run=crawl-1", "dead-letters/dismiss"},
		{"editor", "editor"}:      {"undo?run=crawl-1", "undo?run=case"},
		{"root", "admin"}: {
			"undo?run=crawl-1", "undo?run=case", "claims/break", "queue/reprioritise", "queue/cancel", "dead-letters/approve", "dead-letters/dismiss",
		},
	} {
		p := w.signIn(w.token(who[0], who[1]))
		var offered []string
		for _, page := range []string{"timeline", "claims", "queue", "dead-letters"} {
			got := p.get("/w/default/" + page)
			offered = slices.Concat(offered, got.attributes("a", "href"), got.attributes("form", "action"))
			assert.Equal(t, page == "claims" && who[1] == "admin", strings.Contains(got.body, w.claim), who)
		}
		isAction := func(link string) bool { return strings.HasPrefix(link, "undo") || strings.Index(link, "/") > 0 }
		assert.ElementsMatch(t, wanted, slices.DeleteFunc(offered, func(link string) bool { return !isAction(link) }), who)
	}
}

func TestThePictureMarksClaimsKeepsPlacesAndCutsHubs(t *testing.T) {
	p := adminOf(t)
	p.hold(site)
	now, past := p.get("/w/default/region"), p.get("/w/default/region?at=2")
	assert.Contains(t, now.text(), "login.example held by dns")
	assert.NotContains(t, past.text(), "held by")
	assert.Len(t, now.attributes("a", "transform"), 3)
	assert.Equal(t, now.attributes("a", "transform")[:2], past.attributes("a", "transform"))

	for i := range 2 * picture.MaxNodes {
		p.write("lead", "hub", "create_node", `{"entity_type":"Ip","properties":{"address":"198.51.100.%d"}}`, i)
		p.write("lead", "hub", "create_edge", `{"source_id":"ip:198.51.100.%d","edge_type":"ROUTES_TO","target_id":%q}`, i, host)
	}
	assert.Regexp(t, fmt.Sprintf("Around 192.0.2.10 .* Only %d of %d nodes", picture.MaxNodes, 2*picture.MaxNodes+1), p.read("region"))
	assert.Contains(t, p.read("region?at=1&id="+host), "does not exist at this point")
}

func TestBadInputGetsAPageThatNamesTheCause(t *testing.T) {
	p := adminOf(t)
	for page, cause := range map[string]string{
		"timeline?cursor=x": "cursor:", "timeline?since=soon": "since:", "timeline?agent=%zz": "encoded", "timeline?agent=%00": "NUL",
		"run": "id: is required", "run?id=none": "written nothing", "event?id=evt_1_x": "no such event", "undo": "a run or an event",
		"undo?run=case&on_conflict=x": "on_conflict:", "node?id=ip:192.0.2.99": "does not exist", "node?at=x&id=" + host: "at:",
		"region?at=99": "at_seq:", "region?at=-9223372036854775808&id=" + host: "at_seq:", "region?hops=99": "hops", "region?id=none": "does not exist",
		"search?type=Domian": "Domain", "claims?cursor=x": "cursor:", "command?id=x": "no such command",
	} {
		got := p.get("/w/default/" + page)
		assert.True(t, got.code >= 400 && got.code < 500, "%s gave %d", page, got.code)
		assert.Contains(t, got.text(), cause, page)
	}
	assert.Contains(t, p.post("/w/default/queue/reprioritise", "command_id", p.queued, "priority", "high").text(), "not a whole number")
}

func TestMarkingADifferenceKeepsWordsWholeAndTrimsLongText(t *testing.T) {
	long := strings.Repeat("word ", 100)
	row := compare("updated", map[string]conductor.Difference{
		"text": {Before: fmt.Appendf(nil, "%q", long+"café noir."), After: fmt.Appendf(nil, "%q", long+"cafés noir.")},
	}).Rows[0]
	assert.Equal(t, []string{"café", "cafés", " noir."}, []string{row.Before.Marked, row.After.Marked, row.After.Tail})
	assert.Equal(t, "…"+long[len(long)-contextRunes:], row.After.Lead)
}
