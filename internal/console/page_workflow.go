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
	// versionsAround is how many versions are offered on each side of the one shown.
	versionsAround = 3
	// A workflow's page lists the first ownRunsShown of its runs among the workspace's latest runsSearched.
	runsSearched, ownRunsShown = 200, 8
	parameterPrefix            = "parameter."
)

type workflowData struct {
	*workflows.Workflow
	Chart    *chart
	Outline  outline
	Versions []choice
	Runs     []runs.Summary
	// StartFields are empty unless this version can be started. StartKey makes a double click start one run.
	StartFields []field
	StartKey    string
}

func (v *visit) findWorkflow(name string, version int64) (*workflows.Workflow, error) {
	list, err := v.listDefinitions(workflows.ListRequest{Name: name, Version: version})
	if err != nil {
		return nil, err
	}
	return &list.Workflows[0], nil
}

func workflowPage(v *visit) error {
	name, nameErr := v.required("name")
	version, err := v.number("version")
	if err = cmp.Or(nameErr, err); err != nil {
		return err
	}
	data := workflowData{StartKey: rand.Text()}
	if data.Workflow, err = v.findWorkflow(name, *cmp.Or(version, new(int64))); err != nil {
		return err
	}
	if data.Graph == nil {
		data.Graph = data.Draft.Graph
	} else if data.Enabled && data.Version == data.LatestVersion {
		data.StartFields = startFields(data.Graph)
	}
	data.Chart, data.Outline, data.Versions = draw(data.Graph, noLinks, noMarks), outlineOf(data.Graph, noLinks), v.versionChoices(data.Workflow)
	latest, err := v.listRuns(runs.ListRequest{Page: conductor.Page{Limit: runsSearched}})
	if err != nil {
		return err
	}
	data.Runs = slices.DeleteFunc(latest.Runs, func(run runs.Summary) bool { return run.Kind != "workflow" || run.Name != name })
	data.Runs = data.Runs[:min(len(data.Runs), ownRunsShown)]
	return v.show(view{Template: "workflow", Title: "Workflow " + name, Section: "workflows", Live: true, Data: data})
}

func (v *visit) versionChoices(w *workflows.Workflow) (choices []choice) {
	if w.LatestVersion < 2 {
		return nil
	}
	for n := max(w.Version-versionsAround, 1); n <= w.Version+versionsAround && n < w.LatestVersion; n++ {
		choices = append(choices, choice{Label: fmt.Sprint("v", n), URL: v.with("version", fmt.Sprint(n)), IsCurrent: n == w.Version})
	}
	return append(choices, choice{Label: fmt.Sprintf("v%d, the latest", w.LatestVersion), URL: v.with("version", ""), IsCurrent: w.Version == w.LatestVersion})
}

var inputField = field{Name: "input", Label: "Input", Control: jsonControl, Placeholder: `{"name": "value"}`, Help: "JSON. Steps read its members as {{ctx.NAME}}."}

func startFields(graph *flow.Graph) []field {
	fields := []field{inputField}
	byOrder := func(a, b string) int {
		return cmp.Or(cmp.Compare(graph.Parameters[a].Order, graph.Parameters[b].Order), cmp.Compare(a, b))
	}
	for _, name := range slices.SortedFunc(maps.Keys(graph.Parameters), byOrder) {
		use := graph.Parameters[name]
		fields = append(fields, field{Name: parameterPrefix + name, Label: name + " (" + use.Type + ")", Help: use.Description, Placeholder: looseText(string(use.Default))})
	}
	return fields
}

// postedParameters sends numbers and booleans as text, which a parameter's type then reads.
func (v *visit) postedParameters() map[string]workflows.Value {
	parameters := map[string]workflows.Value{}
	for key := range v.r.PostForm {
		name, isParameter := strings.CutPrefix(key, parameterPrefix)
		if value := looseValue(v.r.PostForm.Get(key)); isParameter && value != "" {
			if !jsonx.IsObject(value) && !jsonx.IsArray(value) && !jsonx.IsString(value) {
				value = jsonx.Quote(value)
			}
			parameters[name] = workflows.Value(value)
		}
	}
	return parameters
}

func startWorkflow(v *visit) error {
	form := v.r.PostForm
	input, err := inputField.read(form)
	if err != nil {
		return err
	}
	started, err := v.workflows().Run(v.ctx(), v.session, workflows.StartRequest{
		Name: form.Get("name"), Input: workflows.Value(input), Parameters: v.postedParameters(), IdempotencyKey: form.Get("key"),
	})
	if err != nil {
		return err
	}
	return v.goTo("run?id=" + url.QueryEscape(started.CorrelationID))
}

func switchWorkflow(v *visit) error {
	action := "disable"
	if v.r.PostForm.Get("enabled") == "true" {
		action = "enable"
	}
	if err := v.manage(workflows.ManageRequest{Action: action}); err != nil {
		return err
	}
	return v.goToWorkflow(v.r.PostForm.Get("name"), action)
}

func (v *visit) goToWorkflow(name, outcome string) error {
	return v.goTo("workflow?done=" + outcome + "&name=" + url.QueryEscape(name))
}
