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
	"graphconductor/tools"
)

// Toolsets are all that there are.
var Toolsets = []string{"graph", "memory", "runs"}

// Options say what to serve.
type Options struct {
	Toolsets []string
	Runs     runs.Config
}

func (o Options) has(toolset string) bool { return slices.Contains(o.Toolsets, toolset) }

// Check refuses options that cannot work, or that would silently do nothing.
func (o Options) Check() error {
	for _, name := range o.Toolsets {
		if !slices.Contains(Toolsets, name) {
			return fmt.Errorf("there is no toolset %q: use %s", name, strings.Join(Toolsets, ", "))
		}
	}
	if capped := o.Runs.MaxConcurrent != nil && *o.Runs.MaxConcurrent != 0; !o.has("runs") && (capped || o.Runs.WebhookURL != "") {
		return errors.New("--max-concurrent-runs and --webhook-url need the toolset runs: add --toolsets graph,runs")
	}
	return o.Runs.Check()
}

// Service is safe for concurrent use.
type Service struct {
	Engine   *conductor.Engine
	Toolsets []string
	Catalog  *tools.Catalog
	// Runs is nil unless it is served.
	Runs *runs.Runs
}

// Open starts the layers. Close it before the engine.
func Open(ctx context.Context, engine *conductor.Engine, options Options) (_ *Service, err error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	s := &Service{Engine: engine, Toolsets: options.Toolsets}
	plain := slices.DeleteFunc(slices.Clone(options.Toolsets), func(name string) bool { return name != "graph" && name != "memory" })
	if s.Catalog, err = tools.New(engine, plain...); err != nil || !options.has("runs") {
		return s, err
	}
	if s.Runs, err = runs.Open(ctx, engine, options.Runs); err != nil {
		return nil, err
	}
	s.Catalog.AddRuns(s.Runs)
	return s, nil
}

// Close ends the layers' background work.
func (s *Service) Close() {
	if s.Runs != nil {
		s.Runs.Close()
	}
}
