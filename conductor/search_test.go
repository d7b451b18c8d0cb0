package conductor_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/test/testservers"
)

func searchPages(a Agent, request string) PageReader {
	return func(page conductor.Page) (any, []string, string) {
		reply := a.MustSearch(`{%s,"limit":%d,"cursor":%q}`, request, page.Limit, page.Cursor)
		return reply, EntityIDs(reply.Nodes), reply.NextCursor
	}
}

// searchIDs returns the ids that a query gives, in order.
func searchIDs(a Agent, query string) []string {
	a.T.Helper()
	return EntityIDs(a.MustSearch(`{"query":%s}`, ToJSON(a.T, query)).Nodes)
}

// createNotes creates nodes of a type without a key, from ids and properties in turn.
func createNotes(a Agent, idsAndProperties ...string) {
	a.T.Helper()
	a.MustDefineType(`{"name":"Note"}`)
	var payloads []string
	for i := 0; i < len(idsAndProperties); i += 2 {
		payloads = append(payloads, newNote(idsAndProperties[i], idsAndProperties[i+1]))
	}
	a.Do("batch_mutation", BatchOf("create_node", payloads...))
}

func newNote(id, properties string) string {
	return `{"entity_type":"Note","id":"` + id + `","properties":` + properties + `}`
}

func TestSearchFindsTextAsPeopleTypeIt(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		ann.CreateDomain("login.securepaypal-help.net", "münchen.de")
		ann.Do("create_node", `{"entity_type":"Ip","properties":{"address":"2001:db8::1"}}`)
		createNotes(ann,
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
			"cafe":    {"cafe", "CAFÉ", "zoe", "strasse", "lodz", "ｃａｆｅ", "where is that cafe?", "Cafe\u0301"},
			"tokyo":   {"東京", "港", "タワー", "ﾀﾜｰ", "東京タワーはどこ"},
			"beijing": {"猫", "大学", "北京大学"},
			"deep": {
				"192.0.2.77", "192.0.2", "192[.]0[.]2[.]77", "eve.adams@mail.corp.test", "corp.test", "adams",
				"64512", "DEEP",
			},
			"syntax":         {"AND", `"rock`, "-roll", "near-miss", "NEAR(rock*, 'x') & !y | z:* \\", "miss"},
			"plural":         {"policy", "caches", "virus"},
			"nul":            {"right", "left\x00right"},
			"hindi":          {"दुनिया"},
			"ip:2001:db8::1": {"2001:0DB8::0001", "db8"},
			phish: {
				"securepaypal-help.net", "paypal", "sec", "securepay", "https://login.securepaypal-help.net/x", phish,
			},
			munich: {"München.de", "munchen", "xn--mnchen-3ya.de"},
		} {
			for _, query := range queries {
				assert.Equal(t, []string{want}, searchIDs(ann, query), query)
			}
		}
		assert.Equal(t, []string{"tokyo", "beijing"}, searchIDs(ann, "京"))
		for _, query := range []string{"nothing", `"`, "*", "---", "text", "京都"} {
			assert.Equal(t, "[]", ToJSON(t, ann.MustSearch(`{"query":%q}`, query).Nodes), query)
		}
	})
}

func TestSearchRanksExactThenMoreAndRarerWords(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		createNotes(ann,
			"usual", `{"text":"red"}`, "also", `{"text":"red"}`, "rare", `{"text":"fox"}`,
			"both", `{"text":"fox, red"}`, "named", `{"name":"The Red Fox Inn"}`,
			"exact", `{"name":"Red Fox"}`, "mention", `{"text":"see example.com"}`,
		)
		ann.CreateDomain("example.org", "www.example.com", "example.com")
		assert.Equal(t, []string{"exact", "named", "both", "rare", "usual", "also"}, searchIDs(ann, "red fox"))
		assert.Equal(t, []string{"domain:example.com", "domain:www.example.com", "mention", "domain:example.org"},
			searchIDs(ann, "Example.COM"))

		createNotes(env.AgentIn("other", "bob", "editor"),
			"o1", `{"text":"fox"}`, "o2", `{"text":"fox"}`, "o3", `{"text":"fox"}`, "o4", `{"text":"fox"}`)
		assert.Equal(t, []string{"o1", "o2", "o3", "o4"}, searchIDs(env.AgentIn("other", "bob", "readonly"), "red fox"))
		assert.Equal(t, []string{"exact", "named", "both", "rare", "usual", "also"}, searchIDs(ann, "red fox"),
			"another workspace's words do not count")
	})
}

func TestSearchFiltersByTypeAndExactValue(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		createNotes(ann,
			"a", `{"n":1,"tags":["x",2],"o":{"p":1,"q":2},"text":"blue"}`, "b", `{"n":"1","tags":"x","ok":true}`,
			"c", `{"n":9007199254740993,"tags":["X"],"text":"blue"}`,
		)
		ann.CreateDomain("blue.com")
		for request, want := range map[string][]string{
			`"where":{"n":1.0}`:                           {"a"},
			`"where":{"n":"1"}`:                           {"b"},
			`"where":{"n":9007199254740992}`:              {},
			`"where":{"n":9007199254740993}`:              {"c"},
			`"where":{"tags":"x"}`:                        {"a", "b"},
			`"where":{"tags":["x",2]}`:                    {"a"},
			`"where":{"tags":"x","ok":true}`:              {"b"},
			`"where":{"o":{"q":2,"p":1}}`:                 {"a"},
			`"where":{"p":1}`:                             {},
			`"where":{"tags":"X"},"query":"blue"`:         {"c"},
			`"entity_types":["domain"]`:                   {"domain:blue.com"},
			`"entity_types":["NOTE","Ip"],"query":"blue"`: {"a", "c"},
			`"query":" "`:                                 {"a", "b", "c", "domain:blue.com"},
		} {
			assert.Equal(t, want, EntityIDs(ann.MustSearch(`{%s}`, request).Nodes), request)
		}
		for request, field := range map[string]string{
			`"entity_types":["Nots"]`: "entity_types",
			`"where":{"n":null}`:      "where",
			`"where":[1]`:             "where",
			`"cursor":"x"`:            "cursor",
		} {
			refusal := RequireStatus(t, conductor.ValidationError,
				ErrorOf(ann.Search(t.Context(), FromJSON[conductor.SearchRequest](`{%s}`, request))))
			assert.Equal(t, field, refusal.Details["field"])
		}
	})
}

func TestLargeValuesAreSearchable(t *testing.T) {
	testservers.SkipUnderRace(t)
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, long := env.Agent("ann", "editor"), strings.Repeat("q", 50_000)
		createNotes(ann,
			"token", `{"text":"`+long+` `+strings.Repeat("a.", 100_000)+`b"}`,
			"prose", `{"text":"`+strings.Repeat("lorem ipsum ", 80_000)+`finale"}`,
			"list", `{"name":"Catalogue","items":[`+strings.Join(Numbered(140_000, "%d"), ",")+`]}`,
		)
		assert.Equal(t, []string{"token"}, searchIDs(ann, long))
		assert.Equal(t, []string{"list"}, searchIDs(ann, "catalogue"))
		assert.Equal(t, []string{"list"}, EntityIDs(ann.MustSearch(`{"where":{"items":139999}}`).Nodes))
		assert.Empty(t, ann.MustSearch(`{"where":{"items":140000}}`).Nodes)
		reply := ann.MustSearch(`{"query":"finale %s"}`, strings.Join(Numbered(500, "w%d"), " "))
		assert.Equal(t, []string{"prose"}, EntityIDs(reply.Nodes))
		assert.Contains(t, reply.Nodes[0].Cut.Properties, "text")
		assert.Contains(t, reply.Notice, "first 48 words")
		RequireStatus(t, conductor.LimitExceeded,
			ErrorOf(ann.Search(t.Context(), conductor.SearchRequest{Query: long + long})))
	})
}

func TestLargeSearchAmongCommonWordsIsBoundedAndSaysSo(t *testing.T) {
	testservers.SkipUnderRace(t)
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		createNotes(ann, "lone", `{"text":"zebra"}`)
		for _, word := range []string{"john", "smith"} {
			ann.Do("batch_mutation",
				BatchOf("create_node", Numbered(2300, newNote(word+"%d", `{"text":"`+word+`"}`))...))
		}
		createNotes(ann, "pair", `{"text":"smith, john"}`, "striped", `{"text":"zebra smith"}`)

		reply := ann.MustSearch(`{"query":"john smith"}`)
		assert.Equal(t, "pair", reply.Nodes[0].ID)
		assert.True(t, reply.Truncated)
		assert.Contains(t, reply.Notice, "bounded")
		assert.Equal(t, []string{"striped", "lone", "smith0"}, searchIDs(ann, "smith zebra")[:3])
		assert.False(t, ann.MustSearch(`{"query":"zebra"}`).Truncated)

		for _, limit := range []int{0, 1000} {
			assert.Equal(t, Numbered(2300, "smith%d"),
				ReadAllPages(t, limit, searchPages(ann, `"where":{"text":"smith"}`)), "a filter alone is not bounded")
			assert.Equal(t, Numbered(1001, "john%d"), ReadAllPages(t, limit, searchPages(ann, `"query":"john"`)))
		}
	})
}

func TestLargeSearchRanksAlikeOnBothStoresWheneverTheyCatchUp(t *testing.T) {
	testservers.SkipUnderRace(t)
	t.Parallel()
	var rankings [][]string
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		ann.MustDefineType(`{"name":"Note"}`)
		for round := range 3 {
			var payloads []string
			for i := round * 1200; i < (round+1)*1200; i++ {
				payloads = append(payloads, newNote(fmt.Sprint("n", i),
					fmt.Sprintf(`{"name":"a%d b%d","text":"c%d host%d.test"}`, i%2, i%3, i%7, i%500)))
			}
			ann.Do("batch_mutation", BatchOf("create_node", payloads...))
			ann.Do("update_node", fmt.Sprintf(`{"id":"n%d","properties":{"text":"c1 c2"}}`, round))
			ann.Do("delete_node", IDOnly(fmt.Sprint("n", 10+round)))
			if env.Config.PostgresURL != "" {
				searchIDs(ann, "a1")
			}
		}
		var ranking []string
		for _, query := range []string{"a1 b2", "c1 c2 a0", "host12.test", "host4 b1"} {
			ranking = append(ranking, EntityIDs(ann.MustSearch(`{"query":%q,"limit":1000}`, query).Nodes)...)
		}
		require.Len(t, ranking, 4000)
		rankings = append(rankings, ranking)
	})
	assert.Equal(t, rankings[0], rankings[len(rankings)-1])
}
