// Package service puts together what a process serves: an engine, the layers that its toolsets need,
// and their tools.
package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
	"graphconductor/tools"
)

// Toolsets lists the names of all toolsets.
var Toolsets = []string{"graph", "memory", "runs", "workflows"}

// Options say what to serve.
type Options struct {
	Toolsets []string
	Runs     runs.Config
}

// has reports whether a toolset is served. The toolset workflows implies runs, since a workflow executes as a run.
func (o Options) has(toolset string) bool {
	return slices.Contains(o.Toolsets, toolset) || toolset == "runs" && o.has("workflows")
}

// Check refuses options that cannot work, or that would silently do nothing.
func (o Options) Check() error {
	for _, name := range o.Toolsets {
		if !slices.Contains(Toolsets, name) {
			return fmt.Errorf("there is no toolset %q: use %s", name, strings.Join(Toolsets, ", "))
		}
	}
	capped := o.Runs.MaxConcurrent != nil && *o.Runs.MaxConcurrent != 0
	if !o.has("runs") && (capped || o.Runs.WebhookURL != "") {
		return errors.New("--max-concurrent-runs and --webhook-url need the toolset runs: add --toolsets graph,runs")
	}
	return o.Runs.Check()
}

// Service is an engine with the layers and tools that a process serves. It is safe for concurrent use.
type Service struct {
	Engine   *conductor.Engine
	Toolsets []string
	Catalog  *tools.Catalog
	// Runs and Workflows are nil unless they are served.
	Runs      *runs.Runs
	Workflows *workflows.Workflows
}

// Open starts the layers that the toolsets need, and builds the catalog. Close the service before the engine.
func Open(ctx context.Context, engine *conductor.Engine, options Options) (_ *Service, err error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	s := &Service{Engine: engine, Toolsets: options.Toolsets}
	engineOnly := slices.DeleteFunc(slices.Clone(options.Toolsets), func(name string) bool {
		return name != "graph" && name != "memory"
	})
	if s.Catalog, err = tools.New(engine, engineOnly...); err != nil {
		return nil, err
	}
	if !options.has("runs") {
		return s, nil
	}
	if s.Runs, err = runs.Open(ctx, engine, options.Runs); err != nil {
		return nil, err
	}
	s.Catalog.AddRuns(s.Runs)
	if !slices.Contains(s.Toolsets, "runs") {
		s.Toolsets = append(slices.Clone(s.Toolsets), "runs")
	}
	if options.has("workflows") {
		return s, s.addWorkflows()
	}
	return s, nil
}

// addWorkflows starts the workflows layer. Any server of a store may run an action step, so the actions come from a
// catalog of their own that is the same whichever toolsets are served.
func (s *Service) addWorkflows() error {
	s.Workflows = workflows.New(s.Engine, s.Runs)
	s.Catalog.AddWorkflows(s.Runs, s.Workflows)
	all, err := tools.New(s.Engine, "graph")
	if err != nil {
		return err
	}
	all.AddRuns(s.Runs)
	all.AddWorkflows(s.Runs, s.Workflows)
	s.Workflows.Start(all.Actions())
	return nil
}

// Close ends the layers' background work.
func (s *Service) Close() {
	if s.Runs != nil {
		s.Runs.Close()
	}
}
