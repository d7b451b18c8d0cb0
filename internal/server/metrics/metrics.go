// Package metrics serves an engine's metrics to Prometheus. A scraper sees only the workspaces that its token holds.
package metrics

import (
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	dto "github.com/prometheus/client_model/go"

	"graphconductor/conductor"
	"graphconductor/internal/base/version"
	"graphconductor/internal/server/web"
)

const (
	prefix         = "graph_conductor_"
	workspaceLabel = "workspace"
)

// contentionStatuses are the statuses that mean that a call met another agent's claim or write.
var contentionStatuses = []conductor.Status{
	conductor.RegionBusy, conductor.Queued, conductor.VersionConflict, conductor.ClaimLost, conductor.RevertConflict,
}

// Metrics counts this process's work.
type Metrics struct {
	engine               *conductor.Engine
	registry             *prometheus.Registry
	commands, contention *prometheus.CounterVec
	latency, groups      *prometheus.HistogramVec
}

// New returns metrics that observe the engine from now on.
func New(engine *conductor.Engine) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add := promauto.With(registry)
	add.NewGauge(prometheus.GaugeOpts{
		Name: prefix + "build_info", Help: "The release, as a label.",
		ConstLabels: prometheus.Labels{"version": version.Number},
	}).Set(1)
	m := &Metrics{
		engine: engine, registry: registry,
		commands: add.NewCounterVec(prometheus.CounterOpts{
			Name: prefix + "commands_total", Help: "Commands, reverts, retries and claims that this server answered.",
		}, []string{workspaceLabel, "command", "status"}),
		contention: add.NewCounterVec(prometheus.CounterOpts{
			Name: prefix + "contention_total", Help: "Those that met another agent's claim or write.",
		}, []string{workspaceLabel, "status"}),
		latency: add.NewHistogramVec(prometheus.HistogramOpts{
			Name:    prefix + "command_duration_seconds",
			Help:    "Time to a durable answer. A claim's includes its wait in line.",
			Buckets: prometheus.ExponentialBuckets(0.0005, 2, 16),
		}, []string{workspaceLabel, "command"}),
		groups: add.NewHistogramVec(prometheus.HistogramOpts{
			Name: prefix + "group_size", Help: "Events in each commit.",
			Buckets: prometheus.ExponentialBuckets(1, 2, 12),
		}, []string{workspaceLabel}),
	}
	engine.Observe(m)
	return m
}

// Answered implements conductor.Observer.
func (m *Metrics) Answered(workspace, call string, status conductor.Status, took time.Duration) {
	m.commands.WithLabelValues(workspace, call, string(status)).Inc()
	m.latency.WithLabelValues(workspace, call).Observe(took.Seconds())
	if slices.Contains(contentionStatuses, status) {
		m.contention.WithLabelValues(workspace, string(status)).Inc()
	}
}

// Committed implements conductor.Observer.
func (m *Metrics) Committed(workspace string, events int) {
	m.groups.WithLabelValues(workspace).Observe(float64(events))
}

// Route serves /metrics.
func (m *Metrics) Route() web.Route {
	return web.Route{Method: http.MethodGet, Path: "/metrics", Handle: m.serve}
}

func (m *Metrics) serve(w http.ResponseWriter, r *http.Request, caller web.Caller) {
	counted := prometheus.GathererFunc(func() ([]*dto.MetricFamily, error) { return m.gatherFor(caller.Identity) })
	gatherers := prometheus.Gatherers{counted, readState(r.Context(), m.engine, caller.Identity)}
	promhttp.HandlerFor(gatherers, promhttp.HandlerOpts{}).ServeHTTP(w, r)
}

// gatherFor returns this process's metrics, without those of the workspaces that who does not hold.
func (m *Metrics) gatherFor(who conductor.Identity) ([]*dto.MetricFamily, error) {
	foreign := func(label *dto.LabelPair) bool {
		return label.GetName() == workspaceLabel && !who.Holds(label.GetValue())
	}
	families, err := m.registry.Gather()
	return slices.DeleteFunc(families, func(family *dto.MetricFamily) bool {
		family.Metric = slices.DeleteFunc(family.Metric, func(metric *dto.Metric) bool {
			return slices.ContainsFunc(metric.GetLabel(), foreign)
		})
		return len(family.Metric) == 0
	}), err
}
