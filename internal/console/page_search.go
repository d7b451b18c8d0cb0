package console

import (
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

const (
	maxSearchResults = 30
	maxExcerptRunes  = 200
	maxTypeOptions   = 1000
)

type searchData struct {
	Query, Type string
	Types       []conductor.TypeInfo
	Results     []searchResult
	Notice      string
	Pager       pager
}

type searchResult struct {
	Ref     *entityRef
	Node    conductor.Entity
	Excerpt string
}

func searchPage(rc *requestContext) error {
	data := searchData{Query: rc.query.Get("q"), Type: rc.query.Get("type")}
	request := conductor.SearchRequest{Query: data.Query, Page: rc.listPage("cursor", maxSearchResults)}
	if data.Type != "" {
		request.EntityTypes = []string{data.Type}
	}
	found, err := rc.session.Search(rc.ctx(), request)
	if err != nil {
		return err
	}
	typesRequest := conductor.TypesRequest{Page: conductor.Page{Limit: maxTypeOptions}}
	types, err := rc.session.DescribeTypes(rc.ctx(), typesRequest)
	if err != nil {
		return err
	}
	for _, node := range found.Nodes {
		data.Results = append(data.Results, searchResult{rc.refOf(node), node, excerptOf(node)})
	}
	data.Types, data.Notice, data.Pager = types.Types, found.Notice, rc.pager("cursor", found.NextCursor)
	return rc.show(view{Template: "search", Title: "Search", Section: "search", Data: data})
}

// excerptOf returns the start of a node's description, or else of the properties that do not repeat its name or
// id.
func excerptOf(node conductor.Entity) string {
	properties, name := jsonx.ParseObject(string(node.Properties)), nameOf(node)
	if description := jsonx.Unquote(properties.Get("description")); description != "" {
		return shorten(maxExcerptRunes, strings.Join(strings.Fields(description), " "))
	}
	var parts []string
	for property, raw := range properties.All() {
		if text := valueOf(raw).Lead; text != name && text != node.ID {
			parts = append(parts, property+": "+strings.Join(strings.Fields(text), " "))
		}
	}
	return shorten(maxExcerptRunes, strings.Join(parts, " · "))
}
