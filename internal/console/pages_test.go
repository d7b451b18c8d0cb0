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

func adminOf(t *testing.T) *testUser {
	fx := newFixture(t).served()
	return fx.signIn(fx.token("root", "admin", "default", "empty"))
}

// followEveryLink fetches and checks the pages that can be reached from the timeline, which must be more than
// minPages. Under -short, it follows only one link to each kind of page.
func (u *testUser) followEveryLink(minPages int) {
	t := u.t
	pages, seen := []string{"/w/default/timeline"}, map[string]bool{}
	for i := 0; i < len(pages); i++ {
		got := u.get(pages[i])
		require.Equal(t, http.StatusOK, got.code, "%s: %s", pages[i], got.body)
		assert.Equal(t, []string{"/assets/icon.svg"}, got.attributes("img", "src"), pages[i])
		assert.Equal(t, 1, strings.Count(got.body, "<script"), pages[i])
		assert.NotContains(t, got.body, "\u202e", pages[i])
		assert.NotContains(t, got.body, "ZgotmplZ", pages[i])
		for _, href := range got.attributes("a", "href") {
			link, err := (&url.URL{Path: "/w/default/timeline"}).Parse(href)
			require.NoError(t, err)
			// One link of each shape to each thing is enough.
			query := link.Query()
			shape := fmt.Sprint(link.Path, slices.Sorted(maps.Keys(query)),
				query["id"], query["run"], query["event"], query["name"])
			if testing.Short() {
				shape = link.Path
			}
			if !seen[shape] {
				seen[shape] = true
				pages = append(pages, link.RequestURI())
			}
		}
	}
	if testing.Short() {
		minPages = 10
	}
	assert.Greater(t, len(pages), minPages)
}

func TestCompactedHistorySaysSoAndLeavesNoDeadLink(t *testing.T) {
	u := adminOf(t)
	u.write("lead", "clean-up", "delete_node", `{"id":%q}`, "ip:203.0.113.1")
	u.write("lead", "recent", "update_node", `{"id":%q,"increment":{"seen":1}}`, site)
	_, err := u.as("root", "admin").Compact(t.Context(), conductor.CompactRequest{BeforeSeq: 5})
	require.NoError(t, err)
	u.followEveryLink(20)
	assert.Contains(t, u.read("run?id=crawl-1"), "This run is compacted")
	assert.Contains(t, u.read("event?id="+u.crawl.EventID), "This event is compacted")
	assert.Equal(t, []string{"4"}, u.get("/w/default/region").attributes("input", "min"))
}

func TestEveryLinkWorksAndGraphTextStaysText(t *testing.T) {
	u := adminOf(t)
	u.writeMarkup()
	u.addDeadLetter(oddID)
	u.write("lead", "clean-up", "delete_node", `{"id":%q}`, "ip:203.0.113.1")
	u.followEveryLink(50)
	for _, page := range []string{"node", "region", "run"} {
		text := u.read(page + "?id=" + url.QueryEscape(oddID))
		assert.Contains(t, text, markup, page)
		assert.Equal(t, page != "region", strings.Contains(text, `\u202etxt.exe`), page)
	}
	assert.Contains(t, u.get("/w/default/timeline?node="+url.QueryEscape(oddID)).attributes("input", "value"), oddID)
}

func TestTheTimelineFiltersAndPages(t *testing.T) {
	u := adminOf(t)
	for filter, wanted := range map[string][]bool{
		"": {true, true}, "agent=lead": {true, false}, "run=crawl-1": {false, true}, "node=" + host: {true, false},
		"since=2001-01-01T00:00": {true, true}, "until=2001-01-01T00:00": {false, false},
		"since_zone=%2B05:30&since=" + time.Now().UTC().Add(5*time.Hour).Format("2006-01-02T15:04"): {true, true},
	} {
		text := u.read("timeline?" + filter)
		found := []bool{strings.Contains(text, "created ip:192.0.2.10"), strings.Contains(text, "crawl-1")}
		assert.Equal(t, wanted, found, filter)
	}
	for i := range maxTimelineRuns {
		u.write("lead", fmt.Sprint("later-", i), "update_node", `{"id":%q,"increment":{"seen":1}}`, host)
	}
	first := u.get("/w/default/timeline")
	assert.NotContains(t, first.text(), "crawl-1")
	links := first.attributes("a", "href")
	assert.Contains(t, u.read(links[len(links)-1]), "crawl-1")
}

func TestTheTimelineNamesNodesWhoseIDsSayNothing(t *testing.T) {
	u := adminOf(t)
	id := u.write("lead", "case", "create_node",
		`{"entity_type":"Organization","properties":{"name":%q}}`, "Example Ltd").Changes[0].ID
	u.write("lead", "case", "create_edge", `{"source_id":%q,"edge_type":"OWNS","target_id":%q}`, id, site)
	assert.Regexp(t, "created “Example Ltd” -OWNS→ domain:login.example .* created “Example Ltd”", u.read("timeline"))
}

func TestEventAndNodeShowValuesAndWhoWroteThem(t *testing.T) {
	u := adminOf(t)
	assert.Contains(t, u.read("event?id="+u.crawl.EventID), "Property Before After verdict phishing benign")
	node := u.read("node?id=" + site)
	assert.Contains(t, node, "domain login.example lead case #1")
	assert.Contains(t, node, "verdict benign crawler crawl-1 #3")
	assert.Contains(t, node, "LINKS_TO 203.0.113.1")
	assert.Contains(t, u.read("node?at=2&id="+site), "verdict phishing lead case #1")

	u.write("lead", "case", "update_node", `{"id":%q,"properties":{"big":12345678901234567890123}}`, host)
	u.write("janitor", "clean-up", "delete_node", `{"id":%q}`, host)
	assert.Regexp(t, "Deleted by janitor in event #5 .* big 12345678901234567890123 lead", u.read("node?id="+host))
}

func TestUndoNeverMeetsAConflictThatThePersonDidNotSee(t *testing.T) {
	u := adminOf(t)
	const undo = "undo?run=crawl-1"
	assert.Regexp(t, "3 changes, no conflicts.* Now After the undo verdict benign phishing "+
		"remove 203.0.113.1 Ip Property Now address", u.read(undo))

	u.write("triage", "second-look", "update_node", `{"id":%q,"properties":{"verdict":"malware"}}`, site)
	before := u.state()
	assert.Regexp(t, "Nothing was changed.* 1 conflict .*verdict.* triage second-look",
		u.act(undo, "on_conflict", "abort"))
	assert.Contains(t, u.act(undo, "on_conflict", "force", "conflicts", "0"), "Nothing was changed")
	require.Equal(t, before, u.state())

	assert.Contains(t, u.act(undo, "on_conflict", "keep", "note", "too noisy"), "too noisy")
	assert.Contains(t, u.properties(site), "malware")
	assert.Empty(t, u.properties("ip:203.0.113.1"))
}

func TestOnlyAnAdminForcesAnUndo(t *testing.T) {
	u := adminOf(t)
	u.write("triage", "second-look", "update_node", `{"id":%q,"properties":{"verdict":"malware"}}`, site)
	undo, editor := "undo?event="+u.crawl.EventID, u.signIn(u.token("editor", "editor"))
	assert.Contains(t, editor.read(undo), "Only an admin")
	assert.Equal(t, http.StatusForbidden,
		editor.post("/w/default/"+undo, "on_conflict", "force", "conflicts", "1").code)
	assert.Contains(t, u.act(undo, "on_conflict", "force", "conflicts", "1"), "forced through 1 conflict")
	assert.Contains(t, u.properties(site), "phishing")
}

func TestQueueAndClaimActions(t *testing.T) {
	u := adminOf(t)
	second := u.enqueue()
	u.act("queue/reprioritise", "command_id", second, "priority", "5")
	assert.Equal(t, []string{second, u.queuedID}, u.get("/w/default/queue").attributes("button", "value"))
	assert.Contains(t, u.act("queue/cancel", "command_id", u.queuedID), "is cancelled")
	assert.Contains(t, u.act("claims/break", "claim_id", u.claimID), "No claims")
	assert.Equal(t, []string{"cancelled", "applied"},
		[]string{u.storedCommand(u.queuedID).State, u.storedCommand(second).State})
	assert.Contains(t, u.act("queue/cancel", "command_id", second), "had already left")
}

func TestPagesOfferOnlyWhatTheRoleCanDo(t *testing.T) {
	fx := newFixture(t).served()
	for who, wanted := range map[[2]string][]string{
		{"viewer", "readonly"}:    nil,
		{"triage", "enrichment"}:  {"queue/reprioritise", "queue/cancel"},
		{"crawler", "enrichment"}: {"undo?run=crawl-1", "dead-letters/dismiss"},
		{"editor", "editor"}:      {"undo?run=crawl-1", "undo?run=case"},
		{"root", "admin"}: {
			"undo?run=crawl-1", "undo?run=case", "claims/break", "queue/reprioritise", "queue/cancel",
			"dead-letters/approve", "dead-letters/dismiss",
		},
	} {
		u := fx.signIn(fx.token(who[0], who[1]))
		var offered []string
		for _, page := range []string{"timeline", "claims", "queue", "dead-letters"} {
			got := u.get("/w/default/" + page)
			offered = slices.Concat(offered, got.attributes("a", "href"), got.attributes("form", "action"))
			assert.Equal(t, page == "claims" && who[1] == "admin", strings.Contains(got.body, fx.claimID), who)
		}
		isAction := func(link string) bool { return strings.HasPrefix(link, "undo") || strings.Index(link, "/") > 0 }
		actions := slices.DeleteFunc(offered, func(link string) bool { return !isAction(link) })
		assert.ElementsMatch(t, wanted, actions, who)
	}
}

func TestThePictureMarksClaimsKeepsPlacesAndCutsHubs(t *testing.T) {
	u := adminOf(t)
	u.claim(site)
	now, past := u.get("/w/default/region"), u.get("/w/default/region?at=2")
	assert.Contains(t, now.text(), "login.example held by dns")
	assert.NotContains(t, past.text(), "held by")
	assert.Len(t, now.attributes("a", "transform"), 3)
	assert.Equal(t, now.attributes("a", "transform")[:2], past.attributes("a", "transform"))

	for i := range 2 * picture.MaxNodes {
		u.write("lead", "hub", "create_node", `{"entity_type":"Ip","properties":{"address":"198.51.100.%d"}}`, i)
		u.write("lead", "hub", "create_edge",
			`{"source_id":"ip:198.51.100.%d","edge_type":"ROUTES_TO","target_id":%q}`, i, host)
	}
	assert.Regexp(t, fmt.Sprintf("Around 192.0.2.10 .* Only %d of %d nodes", picture.MaxNodes, 2*picture.MaxNodes+1),
		u.read("region"))
	assert.Contains(t, u.read("region?at=1&id="+host), "does not exist at this point")
}

func TestBadInputGetsAPageThatNamesTheCause(t *testing.T) {
	u := adminOf(t)
	for page, cause := range map[string]string{
		"timeline?cursor=x":           "cursor:",
		"timeline?since=soon":         "since:",
		"timeline?agent=%zz":          "encoded",
		"timeline?agent=%00":          "NUL",
		"run":                         "id: is required",
		"run?id=none":                 "written nothing",
		"event?id=evt_1_x":            "no such event",
		"undo":                        "a run or an event",
		"undo?run=case&on_conflict=x": "on_conflict:",
		"node?id=ip:192.0.2.99":       "does not exist",
		"node?at=x&id=" + host:        "at:",
		"region?at=99":                "at_seq:",
		"region?at=-9223372036854775808&id=" + host: "at_seq:",
		"region?hops=99":     "hops",
		"region?id=none":     "does not exist",
		"search?type=Domian": "Domain",
		"claims?cursor=x":    "cursor:",
		"command?id=x":       "no such command",
	} {
		got := u.get("/w/default/" + page)
		assert.True(t, got.code >= 400 && got.code < 500, "%s gave %d", page, got.code)
		assert.Contains(t, got.text(), cause, page)
	}
	got := u.post("/w/default/queue/reprioritise", "command_id", u.queuedID, "priority", "high")
	assert.Contains(t, got.text(), "not a whole number")
}

func TestMarkingADifferenceKeepsWordsWholeAndTrimsLongText(t *testing.T) {
	long := strings.Repeat("word ", 100)
	row := compare("updated", map[string]conductor.Difference{
		"text": {Before: fmt.Appendf(nil, "%q", long+"café noir."), After: fmt.Appendf(nil, "%q", long+"cafés noir.")},
	}).Rows[0]
	assert.Equal(t, []string{"café", "cafés", " noir."}, []string{row.Before.Marked, row.After.Marked, row.After.Tail})
	assert.Equal(t, "…"+long[len(long)-maxContextRunes:], row.After.Lead)
}
