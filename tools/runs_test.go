package tools_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/tools"
)

// runsCatalog returns a catalog without an engine, which can only list the tools of runs.
func runsCatalog(t *testing.T) *tools.Catalog {
	catalog, err := tools.New(nil)
	require.NoError(t, err)
	catalog.AddRuns(nil)
	return catalog
}

func TestRunsDefinitionsMatchTheirSnapshots(t *testing.T) {
	assertSnapshots(t, "runs", runsCatalog(t).All())
}

func TestEveryRunsReplyFitsItsOutputSchema(t *testing.T) {
	c := newCaller(t)
	c.must("start_run", `{"name":"first","correlation_id":"first","input":"text"}`)
	const second = `{"name":"second","correlation_id":"second","input":"{\"n\":1}","depends_on":"first"}`
	assert.Equal(t, "queued", c.must("start_run", second).Get("state").Str)
	c.expect(conductor.Duplicate, "start_run", second)
	assert.EqualValues(t, 3,
		c.must("prioritise_run", `{"correlation_id":"second","priority":"3"}`).Get("priority").Int())
	assert.EqualValues(t, 1, c.must("list_runs", `{"limit":1}`).Get("queued").Int())
	c.must("finish_run", `{"correlation_id":"first","output":[12345678901234567890]}`)
	assert.Equal(t, `["text",[12345678901234567890]]`,
		c.must("read_run", `{"correlation_id":"first"}`).Get("[input,output]").Raw)

	const write = `{"command_type":"create_node","correlation_id":"second",
		"payload":{"entity_type":"Domain","properties":{"domain":"a.example"}}}`
	c.must("submit_command", write)
	c.must("start_run", `{"name":"child","correlation_id":"child","parent_id":"second"}`)
	c.must("finish_run", `{"correlation_id":"child","error":"no route"}`)
	assert.Equal(t, "no route", c.must("read_run", `{"correlation_id":"child"}`).Get("error.message").Str)
	assert.EqualValues(t, 1,
		c.must("abort_run", `{"correlation_id":"second","revert":true}`).Get("revert.total_changes").Int())
	assert.Equal(t, `{"n":1}`, c.must("read_run", `{"correlation_id":"second"}`).Get("input").Raw)
	c.expect(conductor.RunNotActive, "finish_run", `{"correlation_id":"second"}`)
	c.expect(conductor.NotFound, "read_run", `{"correlation_id":"none"}`)
	c.as("readonly").expect(conductor.PermissionDenied, "start_run", `{"name":"x"}`)
}

func addRuns(t testing.TB, engine *conductor.Engine, catalog *tools.Catalog) *runs.Runs {
	layer, err := runs.Open(t.Context(), engine, runs.Config{Passive: true})
	require.NoError(t, err)
	t.Cleanup(layer.Close)
	catalog.AddRuns(layer)
	return layer
}
