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
	// Shared is true if all instances of the blueprint in a workspace use this one processor.
	Shared bool   `json:"shared"`
	Input  string `json:"input,omitempty"`
	Output string `json:"output,omitempty"`
	// Replies is true if Input and Output are a request queue and a response queue.
	Replies bool `json:"replies"`
	// Queues holds all the processor's queues by their keys, including Input and Output.
	Queues   map[string]string `json:"queues"`
	Settings jsonx.Value       `json:"settings"`
}

// Instance is a blueprint with its variables filled in. Shared processors come first, and each group is sorted by
// name.
type Instance struct {
	Processors []Processor          `json:"processors"`
	Interfaces map[string]Interface `json:"interfaces"`
	// Queues lists every queue that the instance names, sorted and without duplicates.
	Queues []string `json:"queues"`
}

var (
	variables = regexp.MustCompile(`\{` + parameters.NamePattern + `\}`)
	// braces matches anything between braces, which in a name must be a variable.
	braces = regexp.MustCompile(`\{[^{}]*\}`)
)

// Expand fills {workspace}, {id}, {class} (or {blueprint}) and the parameters' values, in one pass.
func (b *Blueprint) Expand(workspace, id, class string, values map[string]jsonx.Value) (*Instance, error) {
	reserved := map[string]string{"workspace": workspace, "id": id, "class": class, "blueprint": class}
	e := newExpansion(reserved, b.Parameters, values)
	instance := &Instance{Interfaces: map[string]Interface{}}
	for _, t := range b.processors {
		processor := e.processor(t)
		if slices.ContainsFunc(instance.Processors, func(p Processor) bool { return p.Name == processor.Name }) {
			e.fail("%s has the name %s, as another processor does; rename one", t.path, document.Quote(processor.Name))
		}
		instance.Processors = append(instance.Processors, processor)
	}
	for _, name := range slices.Sorted(maps.Keys(b.interfaces)) {
		expanded, path := b.interfaces[name], document.MemberPath("interfaces", name)
		expanded.Request = e.queue(path, expanded.Request)
		if expanded.Response != "" {
			expanded.Response = e.queue(path+".response", expanded.Response)
		}
		instance.Interfaces[name] = expanded
	}
	if len(e.queues) > maxQueues {
		e.fail("the blueprint names %d queues, and the limit is %d; split it", len(e.queues), maxQueues)
	}
	instance.Queues = slices.AppendSeq([]string{}, maps.Keys(e.queues))
	slices.Sort(instance.Queues)
	if err := cmp.Or(e.filler.Err(), e.err); err != nil {
		return nil, err
	}
	return instance, nil
}

// expansion is the state of one Expand. It keeps the first error, so that its methods need not return one.
type expansion struct {
	values map[string]string // raw JSON by "{name}"; "" for a parameter without a value
	filler document.Filler
	queues map[string]bool
	usedID bool // whether the current processor has used {id}
	err    error
}

func newExpansion(
	reserved map[string]string, declared map[string]parameters.Use, values map[string]jsonx.Value,
) *expansion {
	e := &expansion{values: map[string]string{}, queues: map[string]bool{}}
	for name := range declared {
		e.values["{"+name+"}"] = ""
	}
	for name, value := range values {
		e.values["{"+name+"}"] = document.NonNull(value)
	}
	for name, text := range reserved {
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
		path := document.MemberPath(t.path, key)
		p.Queues[e.name(path, key)] = e.queue(path, t.queues[key])
	}
	p.Settings = jsonx.Value(e.filler.JSON(t.settings.String()))
	p.Input = cmp.Or(p.Queues["input"], p.Queues["request"])
	p.Output = cmp.Or(p.Queues["output"], p.Queues["response"])
	p.Replies = p.Queues["request"] != "" && p.Queues["response"] != "" && p.Queues["input"] == ""
	if p.Replies {
		p.Output = p.Queues["response"]
	}
	if t.shared && e.usedID {
		e.fail("%s is shared by all instances, so it cannot use {id}; use {class}, or move it to flow", t.path)
	}
	if p.Input != "" && p.Input == p.Output {
		e.fail("%s reads and writes the queue %s, so each result would become its next task; use two queues",
			t.path, document.Quote(p.Input))
	}
	return p
}

// queue fills in a queue's name and records the queue.
func (e *expansion) queue(path, template string) string {
	name := e.name(path, template)
	e.queues[name] = true
	return name
}

// name fills in the name of a processor, a key or a queue, and checks the result.
func (e *expansion) name(path, template string) string {
	for _, variable := range braces.FindAllString(template, -1) {
		switch raw, known := e.values[variable]; {
		case e.err != nil:
		case !known:
			e.fail("%s uses %s, which is not a variable; declare it under parameters, or use another: %s",
				path, document.Quote(variable), document.Nearest(variable, slices.Sorted(maps.Keys(e.values))))
		case raw == "" || jsonx.IsObject(raw) || jsonx.IsArray(raw):
			e.fail("%s uses %s in a name; give that parameter a text or a number", path, variable)
		}
	}
	name := e.filler.Text(template)
	if !document.IsName(name, maxNameBytes) {
		e.fail("%s gives the name %s; a name must be 1 to %d bytes without control characters",
			path, document.Quote(name), maxNameBytes)
	}
	return name
}
