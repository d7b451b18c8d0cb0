package compat

import (
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

const openAPIPath = "/api/openapi.json"

// compareOpenAPI checks the REST routes, and the replies in full: tools/list gives only their top level.
func compareOpenAPI(t *testing.T, released, current server) {
	was, is := gjson.Parse(released.get(t, openAPIPath)), gjson.Parse(current.get(t, openAPIPath))
	releasedOperations, currentOperations := operations(was), operations(is)
	require.NotEmpty(t, releasedOperations)
	for _, route := range slices.Sorted(maps.Keys(releasedOperations)) {
		report(t, operationBreaks(route, releasedOperations[route], currentOperations[route]))
	}
	schemas := is.Get("components.schemas").Map()
	for name, schema := range was.Get("components.schemas").ForEach {
		report(t, schemaBreaks("schema "+name.Str, reply, schema, schemas[name.Str]))
	}
}

// operations returns the operations of an OpenAPI document, under keys such as "GET /path".
func operations(document gjson.Result) map[string]gjson.Result {
	byRoute := map[string]gjson.Result{}
	for path, methods := range document.Get("paths").ForEach {
		for method, operation := range methods.ForEach {
			byRoute[strings.ToUpper(method.Str)+" "+path.Str] = operation
		}
	}
	return byRoute
}

func operationBreaks(route string, released, current gjson.Result) []string {
	if !current.Exists() {
		return []string{route + ": removed"}
	}
	const bodySchema = "requestBody.content.application/json.schema"
	breaks := schemaBreaks(route+" body", input, released.Get(bodySchema), current.Get(bodySchema))
	// Generated clients name their methods after operationId.
	for _, key := range []string{"operationId", "x-tool"} {
		if was, is := released.Get(key).Str, current.Get(key).Str; was != is {
			breaks = append(breaks, fmt.Sprintf("%s: %s changed from %q to %q", route, key, was, is))
		}
	}
	was, is := parameters(released), parameters(current)
	for _, name := range slices.Sorted(maps.Keys(was)) {
		breaks = append(breaks, schemaBreaks(route+" "+name, input, was[name].Get("schema"), is[name].Get("schema"))...)
	}
	for _, name := range slices.Sorted(maps.Keys(is)) {
		if is[name].Get("required").Bool() && !was[name].Get("required").Bool() {
			breaks = append(breaks, route+" "+name+": newly required")
		}
	}
	return breaks
}

// parameters returns an operation's parameters, under keys such as "query limit".
func parameters(operation gjson.Result) map[string]gjson.Result {
	byName := map[string]gjson.Result{}
	for _, parameter := range operation.Get("parameters").Array() {
		byName[parameter.Get("in").Str+" "+parameter.Get("name").Str] = parameter
	}
	return byName
}

// unlistedRoutes are in neither the OpenAPI document nor the console's table of routes.
var unlistedRoutes = []string{
	"POST /mcp", "GET /mcp", "DELETE /mcp", "GET /metrics", "GET " + openAPIPath, "HEAD " + openAPIPath,
	"GET /healthz", "HEAD /healthz", "GET /readyz", "HEAD /readyz",
	"GET /.well-known/oauth-protected-resource", "GET /.well-known/oauth-protected-resource/mcp",
}

var (
	consolePattern = regexp.MustCompile(`"(GET|POST|PUT|PATCH|DELETE) /[^" ]*"`)
	pathVariable   = regexp.MustCompile(`\{\w+\}`)
)

// compareRoutes sends both servers a request on each route of the release. The requests carry no token, so they change
// nothing: a route that needs one answers 401, while one that is gone answers 404 or 405.
func compareRoutes(t *testing.T, release Release, released, current server) {
	routes := slices.Sorted(maps.Keys(operations(gjson.Parse(released.get(t, openAPIPath)))))
	routes = append(routes, unlistedRoutes...)
	// A server does not list the console's routes, so they come from the release's source.
	for _, literal := range searchSource(t, release, "internal/console", consolePattern) {
		routes = append(routes, strings.Trim(literal, `"`))
	}
	require.Contains(t, routes, "GET /w/{workspace}/timeline", "the console's routes were not found")

	for _, route := range routes {
		was, is := released.probe(t, route), current.probe(t, route)
		require.NotContains(t, []int{http.StatusNotFound, http.StatusMethodNotAllowed}, was, "released %s", route)
		if is != was {
			t.Errorf("%s: answers %d, where the release answers %d", route, is, was)
		}
	}
	for _, route := range []string{"GET /api/graph/none", "GET /w/{workspace}/none"} {
		assert.Equal(t, http.StatusNotFound, current.probe(t, route), "%s must differ from a route that exists", route)
	}
}

// probe returns the status code for a request without a token that matches a ServeMux pattern.
func (s server) probe(t *testing.T, route string) int {
	method, path, _ := strings.Cut(route, " ")
	path = strings.NewReplacer("{$}", "", "/assets/{name}", "/assets/console.css").Replace(path)
	code, _ := s.request(t, method, pathVariable.ReplaceAllString(path, "default"), "")
	return code
}

var metricType = regexp.MustCompile(`(?m)^# TYPE (graph_conductor\w+ \w+)$`)

func compareMetrics(t *testing.T, released, current server) {
	reportRemoved(t, "metric", released.metrics(t), current.metrics(t))
}

// metrics returns the name and type of each of the product's own metrics.
func (s server) metrics(t *testing.T) []string {
	var names []string
	for _, match := range metricType.FindAllStringSubmatch(s.get(t, "/metrics"), -1) {
		names = append(names, match[1])
	}
	return names
}
