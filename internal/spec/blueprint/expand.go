package blueprint

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
	"graphconductor/internal/spec/parameters"
)

// Processor is work that an agent serves by pulling from Input. Its results go to Output.
type Processor struct {
	Name string `json:"name"`
	// Shared means that all instances of the blueprint in a workspace have this one processor.
	Shared bool   `json:"shared"`
	Input  string `json:"input,omitempty"`
	Output string `json:"output,omitempty"`
	// Replies means that Input and Output are its request and response queues.
	Replies bool `json:"replies"`
	// Queues has every queue by its key, these two included.
	Queues   map[string]string `json:"queues"`
	Settings jsonx.Value       `json:"settings"`
}

// Instance is a blueprint with its variables filled. Shared processors come first, each group by name.
type Instance struct {
	Processors []Processor          `json:"processors"`
	Interfaces map[string]Interface `json:"interfaces"`
	// Queues are all that it names, sorted and distinct.
	Queues []string `json:"queues"`
}

var (
	variables = regexp.MustCompile(`\{` + parameters.NamePattern + `\}`)
	// In a name, anything between braces is meant as a variable.
	braces = regexp.MustCompile(`\{[^{}]*\}`)
)

// Expand fills {workspace}, {id}, {class} (or {blueprint}) and the parameters' values, in one pass.
func (b *Blueprint) Expand(workspace, id, class string, values map[string]jsonx.Value) (*Instance, error) {
	e := newExpansion(map[string]string{"workspace": workspace, "id": id, "class": class, "blueprint": class}, b.Parameters, values)
	instance := &Instance{Interfaces: map[string]Interface{}}
	for _, t := range b.processors {
		processor := e.processor(t)
		if slices.ContainsFunc(instance.Processors, func(p Processor) bool { return p.Name == processor.Name }) {
			e.fail("%s has the name %s, as another processor does; rename one", t.path, document.Quote(processor.Name))
		}
		instance.Processors = append(instance.Processors, processor)
	}
	for _, name := range slices.Sorted(maps.Keys(b.interfaces)) {
		port, path := b.interfaces[name], document.Member("interfaces", name)
		if port.Request = e.queue(path, port.Request); port.Response != "" {
			port.Response = e.queue(path+".response", port.Response)
		}
		instance.Interfaces[name] = port
	}
	if instance.Queues = slices.AppendSeq([]string{}, maps.Keys(e.queues)); len(e.queues) > maxQueues {
		e.fail("the blueprint names %d queues, and the limit is %d; split it", len(e.queues), maxQueues)
	}
	slices.Sort(instance.Queues)
	if err := cmp.Or(e.filler.Err(), e.err); err != nil {
		return nil, err
	}
	return instance, nil
}

// expansion keeps its first fault, so that the steps between need not check.
type expansion struct {
	values map[string]string // raw; "" for a parameter without a value
	filler document.Filler
	queues map[string]bool
	usedID bool
	err    error
}

func newExpansion(own map[string]string, declared map[string]parameters.Use, values map[string]jsonx.Value) *expansion {
	e := &expansion{values: map[string]string{}, queues: map[string]bool{}}
	for name := range declared {
		e.values["{"+name+"}"] = ""
	}
	for name, value := range values {
		e.values["{"+name+"}"] = document.IsSet(value)
	}
	for name, text := range own {
		e.values["{"+name+"}"] = jsonx.Quote(text)
	}
	e.filler = document.Filler{Pattern: variables, Lookup: func(variable string) (string, bool) {
		e.usedID = e.usedID || variable == "{id}"
		raw, known := e.values[variable]
		return raw, known
	}}
	return e
}

func (e *expansion) fail(format string, args ...any) {
	if e.err == nil {
		e.err = fmt.Errorf(format, args...)
	}
}

func (e *expansion) processor(t template) Processor {
	e.usedID = false
	p := Processor{Name: e.name(t.path, t.name), Shared: t.shared, Queues: map[string]string{}}
	for _, key := range slices.Sorted(maps.Keys(t.queues)) {
		path := document.Member(t.path, key)
		p.Queues[e.name(path, key)] = e.queue(path, t.queues[key])
	}
	p.Settings = jsonx.Value(e.filler.JSON(t.settings.String()))
	p.Input, p.Output = cmp.Or(p.Queues["input"], p.Queues["request"]), cmp.Or(p.Queues["output"], p.Queues["response"])
	if p.Replies = p.Queues["request"] != "" && p.Queues["response"] != "" && p.Queues["input"] == ""; p.Replies {
		p.Output = p.Queues["response"]
	}
	if t.shared && e.usedID {
		e.fail("%s is shared by all instances, so it cannot use {id}; use {class}, or move it to flow", t.path)
	}
	if p.Input != "" && p.Input == p.Output {
		e.fail("%s reads and writes the queue %s, so each result would become its next task; use two queues", t.path, document.Quote(p.Input))
	}
	return p
}

func (e *expansion) queue(path, template string) string {
	name := e.name(path, template)
	e.queues[name] = true
	return name
}

func (e *expansion) name(path, template string) string {
	for _, variable := range braces.FindAllString(template, -1) {
		switch raw, known := e.values[variable]; {
		case e.err != nil:
		case !known:
			e.fail("%s uses %s, which is no variable; declare it under parameters, or use another: %s",
				path, document.Quote(variable), document.Nearest(variable, slices.Sorted(maps.Keys(e.values))))
		case raw == "" || jsonx.IsObject(raw) || jsonx.IsArray(raw):
			e.fail("%s uses %s in a name; give that parameter a text or a number", path, variable)
		}
	}
	name := e.filler.Text(template)
	if !document.IsName(name, longestName) {
		e.fail("%s gives the name %s; a name must be 1 to %d bytes without control characters", path, document.Quote(name), longestName)
	}
	return name
}
