package console

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

const (
	// maxNearbyVersions is how many versions are offered on each side of the one shown.
	maxNearbyVersions = 3
	// A workflow's page lists up to maxWorkflowRuns of its runs, found among the workspace's latest maxRunScan.
	maxRunScan, maxWorkflowRuns = 200, 8
	parameterPrefix             = "parameter."
)

type workflowData struct {
	*workflows.Workflow
	Chart    *chart
	Outline  outline
	Versions []choice
	Runs     []runs.Summary
	// StartFields is empty unless this version can be started. StartKey is an idempotency key, so that a double
	// click starts only one run.
	StartFields []field
	StartKey    string
}

// findWorkflow reads one version of a workflow. Version 0 means the latest.
func (rc *requestContext) findWorkflow(name string, version int64) (*workflows.Workflow, error) {
	list, err := rc.listDefinitions(workflows.ListRequest{Name: name, Version: version})
	if err != nil {
		return nil, err
	}
	return &list.Workflows[0], nil
}

func workflowPage(rc *requestContext) error {
	name, err := rc.requiredParam("name")
	if err != nil {
		return err
	}
	version, err := rc.intParam("version")
	if err != nil {
		return err
	}
	data := workflowData{StartKey: rand.Text()}
	if data.Workflow, err = rc.findWorkflow(name, *cmp.Or(version, new(int64))); err != nil {
		return err
	}
	if data.Graph == nil {
		data.Graph = data.Draft.Graph
	} else if data.Enabled && data.Version == data.LatestVersion {
		data.StartFields = startFields(data.Graph)
	}
	data.Chart = newChart(data.Graph, noLinks, noHighlights)
	data.Outline = outlineOf(data.Graph, noLinks)
	data.Versions = rc.versionChoices(data.Workflow)
	latest, err := rc.listRuns(runs.ListRequest{Page: conductor.Page{Limit: maxRunScan}})
	if err != nil {
		return err
	}
	data.Runs = slices.DeleteFunc(latest.Runs, func(run runs.Summary) bool {
		return run.Kind != "workflow" || run.Name != name
	})
	data.Runs = data.Runs[:min(len(data.Runs), maxWorkflowRuns)]
	return rc.show(view{Template: "workflow", Title: "Workflow " + name, Section: "workflows", Live: true, Data: data})
}

func (rc *requestContext) versionChoices(w *workflows.Workflow) (choices []choice) {
	if w.LatestVersion < 2 {
		return nil
	}
	for n := max(w.Version-maxNearbyVersions, 1); n <= w.Version+maxNearbyVersions && n < w.LatestVersion; n++ {
		link := rc.linkWith("version", fmt.Sprint(n))
		choices = append(choices, choice{Label: fmt.Sprint("v", n), URL: link, IsCurrent: n == w.Version})
	}
	label, link := fmt.Sprintf("v%d, the latest", w.LatestVersion), rc.linkWith("version", "")
	return append(choices, choice{Label: label, URL: link, IsCurrent: w.Version == w.LatestVersion})
}

var inputField = field{
	Name: "input", Label: "Input", Control: jsonControl, Placeholder: `{"name": "value"}`,
	Help: "JSON. Steps read its members as {{ctx.NAME}}.",
}

func startFields(graph *flow.Graph) []field {
	fields := []field{inputField}
	byOrder := func(a, b string) int {
		return cmp.Or(cmp.Compare(graph.Parameters[a].Order, graph.Parameters[b].Order), cmp.Compare(a, b))
	}
	for _, name := range slices.SortedFunc(maps.Keys(graph.Parameters), byOrder) {
		parameter := graph.Parameters[name]
		fields = append(fields, field{
			Name: parameterPrefix + name, Label: name + " (" + parameter.Type + ")",
			Help: parameter.Description, Placeholder: jsonToText(string(parameter.Default)),
		})
	}
	return fields
}

// postedParameters reads the workflow parameters from the form. Numbers and booleans are sent as strings, and the
// workflow converts each to its parameter's declared type.
func (rc *requestContext) postedParameters() map[string]workflows.Value {
	parameters := map[string]workflows.Value{}
	for key := range rc.r.PostForm {
		name, isParameter := strings.CutPrefix(key, parameterPrefix)
		value := textToJSON(rc.r.PostForm.Get(key))
		if !isParameter || value == "" {
			continue
		}
		if !jsonx.IsObject(value) && !jsonx.IsArray(value) && !jsonx.IsString(value) {
			value = jsonx.Quote(value)
		}
		parameters[name] = workflows.Value(value)
	}
	return parameters
}

func startWorkflow(rc *requestContext) error {
	form := rc.r.PostForm
	input, err := inputField.read(form)
	if err != nil {
		return err
	}
	started, err := rc.workflows().Run(rc.ctx(), rc.session, workflows.StartRequest{
		Name: form.Get("name"), Input: workflows.Value(input), Parameters: rc.postedParameters(),
		IdempotencyKey: form.Get("key"),
	})
	if err != nil {
		return err
	}
	return rc.redirectToPage("run?id=" + url.QueryEscape(started.CorrelationID))
}

func switchWorkflow(rc *requestContext) error {
	action := "disable"
	if rc.r.PostForm.Get("enabled") == "true" {
		action = "enable"
	}
	if err := rc.manage(workflows.ManageRequest{Action: action}); err != nil {
		return err
	}
	return rc.redirectToWorkflow(rc.r.PostForm.Get("name"), action)
}

func (rc *requestContext) redirectToWorkflow(name, outcome string) error {
	return rc.redirectToPage("workflow?done=" + outcome + "&name=" + url.QueryEscape(name))
}
