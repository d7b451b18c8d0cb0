package console

import (
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

const (
	resultsShown = 30
	glimpseRunes = 200
	typesOffered = 1000
)

type searchData struct {
	Query, Type string
	Types       []conductor.TypeInfo
	Results     []result
	Notice      string
	Pager       pager
}

type result struct {
	Subject *subject
	Node    conductor.Entity
	Glimpse string
}

func searchPage(v *visit) error {
	data := searchData{Query: v.query.Get("q"), Type: v.query.Get("type")}
	request := conductor.SearchRequest{Query: data.Query, Page: v.page("cursor", resultsShown)}
	if data.Type != "" {
		request.EntityTypes = []string{data.Type}
	}
	found, err := v.session.Search(v.ctx(), request)
	if err != nil {
		return err
	}
	types, err := v.session.DescribeTypes(v.ctx(), conductor.TypesRequest{Page: conductor.Page{Limit: typesOffered}})
	if err != nil {
		return err
	}
	for _, node := range found.Nodes {
		data.Results = append(data.Results, result{v.subjectOf(node), node, glimpse(node)})
	}
	data.Types, data.Notice, data.Pager = types.Types, found.Notice, v.pager("cursor", found.NextCursor)
	return v.show(view{Template: "search", Title: "Search", Section: "search", Data: data})
}

// glimpse is a node's description, or else the first of the properties that do not just name it.
func glimpse(node conductor.Entity) string {
	properties, name := jsonx.ParseObject(string(node.Properties)), nameOf(node)
	if description := jsonx.Unquote(properties.Get("description")); description != "" {
		return shorten(glimpseRunes, strings.Join(strings.Fields(description), " "))
	}
	var parts []string
	for property, raw := range properties.All() {
		if text := valueOf(raw).Lead; text != name && text != node.ID {
			parts = append(parts, property+": "+strings.Join(strings.Fields(text), " "))
		}
	}
	return shorten(glimpseRunes, strings.Join(parts, " · "))
}
