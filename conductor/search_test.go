package conductor_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

func (a agent) searchPage(format string, args ...any) *conductor.SearchReply {
	a.t.Helper()
	reply, err := a.Search(a.t.Context(), parsed[conductor.SearchRequest](format, args...))
	require.NoError(a.t, err)
	return reply
}

func (a agent) searchPages(request string) pageReader {
	return func(page conductor.Page) (any, []string, string) {
		reply := a.searchPage(`{%s,"limit":%d,"cursor":%q}`, request, page.Limit, page.Cursor)
		return reply, entityIDs(reply.Nodes), reply.NextCursor
	}
}

// finds returns the ids that a query gives, in order.
func (a agent) finds(query string) []string {
	a.t.Helper()
	return entityIDs(a.searchPage(`{"query":%s}`, encoded(a.t, query)).Nodes)
}

// notes creates nodes of a type without a key, from ids and properties in turn.
func (a agent) notes(idsAndProperties ...string) {
	a.t.Helper()
	a.defineType(`{"name":"Note"}`)
	var payloads []string
	for i := 0; i < len(idsAndProperties); i += 2 {
		payloads = append(payloads, newNote(idsAndProperties[i], idsAndProperties[i+1]))
	}
	a.do("batch_mutation", batchOf("create_node", payloads...))
}

func newNote(id, properties string) string {
	return `{"entity_type":"Note","id":"` + id + `","properties":` + properties + `}`
}

func TestSearchFindsTextAsPeopleTypeIt(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann := w.agent("ann", "editor")
		ann.domain("login.securepaypal-help.net", "münchen.de")
		ann.do("create_node", `{"entity_type":"Ip","properties":{"address":"2001:db8::1"}}`)
		ann.notes(
			"cafe", `{"text":"Café Zoë on the Straße in Łódź"}`,
			"tokyo", `{"text":"東京タワーは港区にあります"}`,
			"beijing", `{"text":"北京大学的猫"}`,
			"deep", `{"a":{"b":[{"c":"seen at 192.0.2.77:8080 by Eve.Adams@mail.corp.test"}],"asn":64512}}`,
			"syntax", `{"text":"rock AND roll, near-miss"}`,
			"plural", `{"text":"policies for a cache of viruses"}`,
			"nul", `{"text":"left\u0000right \ud800"}`,
			"hindi", `{"text":"नमस्ते दुनिया"}`,
		)
		const phish, munich = "domain:login.securepaypal-help.net", "domain:xn--mnchen-3ya.de"
		for want, queries := range map[string][]string{
			"cafe":           {"cafe", "CAFÉ", "zoe", "strasse", "lodz", "ｃａｆｅ", "where is that cafe?", "Cafe\u0301"},
			"tokyo":          {"東京", "港", "タワー", "ﾀﾜｰ", "東京タワーはどこ"},
			"beijing":        {"猫", "大学", "北京大学"},
			"deep":           {"192.0.2.77", "192.0.2", "192[.]0[.]2[.]77", "eve.adams@mail.corp.test", "corp.test", "adams", "64512", "DEEP"},
			"syntax":         {"AND", `"rock`, "-roll", "near-miss", "NEAR(rock*, 'x') & !y | z:* \\", "miss"},
			"plural":         {"policy", "caches", "virus"},
			"nul":            {"right", "left\x00right"},
			"hindi":          {"दुनिया"},
			"ip:2001:db8::1": {"2001:0DB8::0001", "db8"},
			phish:            {"securepaypal-help.net", "paypal", "sec", "securepay", "https://login.securepaypal-help.net/x", phish},
			munich:           {"München.de", "munchen", "xn--mnchen-3ya.de"},
		} {
			for _, query := range queries {
				assert.Equal(t, []string{want}, ann.finds(query), query)
			}
		}
		assert.Equal(t, []string{"tokyo", "beijing"}, ann.finds("京"))
		for _, query := range []string{"nothing", `"`, "*", "---", "text", "京都"} {
			assert.Equal(t, "[]", encoded(t, ann.searchPage(`{"query":%q}`, query).Nodes), query)
		}
	})
}

func TestSearchRanksExactThenMoreAndRarerWords(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann := w.agent("ann", "editor")
		ann.notes(
			"usual", `{"text":"red"}`, "also", `{"text":"red"}`, "rare", `{"text":"fox"}`, "both", `{"text":"fox, red"}`,
			"named", `{"name":"The Red Fox Inn"}`, "exact", `{"name":"Red Fox"}`, "mention", `{"text":"see example.com"}`,
		)
		ann.domain("example.org", "www.example.com", "example.com")
		assert.Equal(t, []string{"exact", "named", "both", "rare", "usual", "also"}, ann.finds("red fox"))
		assert.Equal(t, []string{"domain:example.com", "domain:www.example.com", "mention", "domain:example.org"}, ann.finds("Example.COM"))

		w.agentIn("other", "bob", "editor").notes("o1", `{"text":"fox"}`, "o2", `{"text":"fox"}`, "o3", `{"text":"fox"}`, "o4", `{"text":"fox"}`)
		assert.Equal(t, []string{"o1", "o2", "o3", "o4"}, w.agentIn("other", "bob", "readonly").finds("red fox"))
		assert.Equal(t, []string{"exact", "named", "both", "rare", "usual", "also"}, ann.finds("red fox"), "another workspace's words do not count")
	})
}

func TestSearchFiltersByTypeAndExactValue(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann := w.agent("ann", "editor")
		ann.notes(
			"a", `{"n":1,"tags":["x",2],"o":{"p":1,"q":2},"text":"blue"}`, "b", `{"n":"1","tags":"x","ok":true}`,
			"c", `{"n":9007199254740993,"tags":["X"],"text":"blue"}`,
		)
		ann.domain("blue.com")
		for request, want := range map[string][]string{
			`"where":{"n":1.0}`: {"a"}, `"where":{"n":"1"}`: {"b"}, `"where":{"n":9007199254740992}`: nil, `"where":{"n":9007199254740993}`: {"c"},
			`"where":{"tags":"x"}`: {"a", "b"}, `"where":{"tags":["x",2]}`: {"a"}, `"where":{"tags":"x","ok":true}`: {"b"},
			`"where":{"o":{"q":2,"p":1}}`: {"a"}, `"where":{"p":1}`: nil, `"where":{"tags":"X"},"query":"blue"`: {"c"},
			`"entity_types":["domain"]`: {"domain:blue.com"}, `"entity_types":["NOTE","Ip"],"query":"blue"`: {"a", "c"},
			`"query":" "`: {"a", "b", "c", "domain:blue.com"},
		} {
			assert.Equal(t, want, entityIDs(ann.searchPage(`{%s}`, request).Nodes), request)
		}
		for request, field := range map[string]string{
			`"entity_types":["Nots"]`: "entity_types", `"where":{"n":null}`: "where", `"where":[1]`: "where", `"cursor":"x"`: "cursor",
		} {
			refusal := requireStatus(t, conductor.ValidationError, errorOf(ann.Search(t.Context(), parsed[conductor.SearchRequest](`{%s}`, request))))
			assert.Equal(t, field, refusal.Details["field"])
		}
	})
}

func TestSearchCopesWithHugeValues(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, long := w.agent("ann", "editor"), strings.Repeat("q", 50_000)
		ann.notes(
			"token", `{"text":"`+long+` `+strings.Repeat("a.", 100_000)+`b"}`,
			"prose", `{"text":"`+strings.Repeat("lorem ipsum ", 80_000)+`finale"}`,
			"list", `{"name":"Catalogue","items":[`+strings.Join(numbered(140_000, "%d"), ",")+`]}`,
		)
		assert.Equal(t, []string{"token"}, ann.finds(long))
		assert.Equal(t, []string{"list"}, ann.finds("catalogue"))
		assert.Equal(t, []string{"list"}, entityIDs(ann.searchPage(`{"where":{"items":139999}}`).Nodes))
		assert.Empty(t, ann.searchPage(`{"where":{"items":140000}}`).Nodes)
		reply := ann.searchPage(`{"query":"finale %s"}`, strings.Join(numbered(500, "w%d"), " "))
		assert.Equal(t, []string{"prose"}, entityIDs(reply.Nodes))
		assert.Contains(t, reply.Nodes[0].Cut.Properties, "text")
		assert.Contains(t, reply.Notice, "first 48 words")
		requireStatus(t, conductor.LimitExceeded, errorOf(ann.Search(t.Context(), conductor.SearchRequest{Query: long + long})))
	})
}

func TestSearchAmongCommonWordsIsBoundedAndSaysSo(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann := w.agent("ann", "editor")
		ann.notes("lone", `{"text":"zebra"}`)
		for _, word := range []string{"john", "smith"} {
			ann.do("batch_mutation", batchOf("create_node", numbered(2300, newNote(word+"%d", `{"text":"`+word+`"}`))...))
		}
		ann.notes("pair", `{"text":"smith, john"}`, "striped", `{"text":"zebra smith"}`)

		reply := ann.searchPage(`{"query":"john smith"}`)
		assert.Equal(t, "pair", reply.Nodes[0].ID)
		assert.True(t, reply.Truncated)
		assert.Contains(t, reply.Notice, "bounded")
		assert.Equal(t, []string{"striped", "lone", "smith0"}, ann.finds("smith zebra")[:3])
		assert.False(t, ann.searchPage(`{"query":"zebra"}`).Truncated)

		for _, limit := range []int{0, 1000} {
			assert.Equal(t, numbered(2300, "smith%d"), pageThrough(t, limit, ann.searchPages(`"where":{"text":"smith"}`)), "a filter alone is not bounded")
			assert.Equal(t, numbered(1001, "john%d"), pageThrough(t, limit, ann.searchPages(`"query":"john"`)))
		}
	})
}

func TestBothStoresRankAlikeWheneverTheyCatchUp(t *testing.T) {
	t.Parallel()
	var rankings [][]string
	eachStore(t, func(t *testing.T, w *world) {
		ann := w.agent("ann", "editor")
		ann.defineType(`{"name":"Note"}`)
		for round := range 3 {
			var payloads []string
			for i := round * 1200; i < (round+1)*1200; i++ {
				payloads = append(payloads, newNote(fmt.Sprint("n", i), fmt.Sprintf(`{"name":"a%d b%d","text":"c%d host%d.test"}`, i%2, i%3, i%7, i%500)))
			}
			ann.do("batch_mutation", batchOf("create_node", payloads...))
			ann.do("update_node", fmt.Sprintf(`{"id":"n%d","properties":{"text":"c1 c2"}}`, round))
			if ann.do("delete_node", idOnly(fmt.Sprint("n", 10+round))); w.config.PostgresURL != "" {
				ann.finds("a1")
			}
		}
		var ranking []string
		for _, query := range []string{"a1 b2", "c1 c2 a0", "host12.test", "host4 b1"} {
			ranking = append(ranking, entityIDs(ann.searchPage(`{"query":%q,"limit":1000}`, query).Nodes)...)
		}
		require.Len(t, ranking, 4000)
		rankings = append(rankings, ranking)
	})
	assert.Equal(t, rankings[0], rankings[len(rankings)-1])
}
