package metrics

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/sync/errgroup"

	"graphconductor/conductor"
)

const (
	// stateTimeout is well within Prometheus's default scrape timeout of ten seconds.
	stateTimeout    = 6 * time.Second
	maxStateReaders = 8
)

// readState reads the gauges of each workspace that who holds. They come from the store, so every server reports the
// same values.
func readState(ctx context.Context, engine *conductor.Engine, who conductor.Identity) prometheus.Gatherer {
	ctx, cancel := context.WithTimeout(ctx, stateTimeout)
	defer cancel()
	registry := prometheus.NewRegistry()
	gauges := newGauges(registry)
	workspaces, err := engine.Workspaces(ctx, who)
	var readers errgroup.Group
	readers.SetLimit(maxStateReaders)
	for _, info := range workspaces {
		readers.Go(func() error {
			session, err := engine.Session(who, info.Workspace)
			if err != nil {
				return err
			}
			status, err := session.Status(ctx)
			if err != nil {
				return err
			}
			gauges.set(status)
			return nil
		})
	}
	readErr := readers.Wait()
	gauges.storeUp.WithLabelValues().Set(boolValue(err == nil && readErr == nil))
	return registry
}

type gauges struct {
	storeUp, seq, nodes, edges, queue, deadLetters, claims, followerUp, followerLag *prometheus.GaugeVec
}

func newGauges(registry *prometheus.Registry) gauges {
	gauge := func(name, help string, labels ...string) *prometheus.GaugeVec {
		return promauto.With(registry).NewGaugeVec(prometheus.GaugeOpts{Name: prefix + name, Help: help}, labels)
	}
	return gauges{
		storeUp:     gauge("store_up", "Whether the store answered this scrape."),
		seq:         gauge("head_seq", "The latest event.", workspaceLabel),
		nodes:       gauge("nodes", "Live nodes.", workspaceLabel),
		edges:       gauge("edges", "Live edges.", workspaceLabel),
		queue:       gauge("queue_depth", "Queued commands.", workspaceLabel),
		deadLetters: gauge("dead_letter_depth", "Dead letters.", workspaceLabel),
		claims:      gauge("claims", "Claims that are held or awaited.", workspaceLabel),
		followerUp:  gauge("follower_up", "Whether a follower is in reach and moving.", workspaceLabel, "follower"),
		followerLag: gauge("follower_lag_events", "Events that a follower lacks.", workspaceLabel, "follower"),
	}
}

func (g gauges) set(status *conductor.Overview) {
	for gauge, value := range map[*prometheus.GaugeVec]int64{
		g.seq: status.Seq, g.nodes: status.Counts.Nodes, g.edges: status.Counts.Edges,
		g.queue: status.QueueDepth, g.deadLetters: status.DeadLetterDepth, g.claims: int64(status.TotalClaims),
	} {
		gauge.WithLabelValues(status.Workspace).Set(float64(value))
	}
	for _, follower := range status.Followers {
		g.followerUp.WithLabelValues(status.Workspace, follower.Name).Set(boolValue(follower.Error == ""))
		if follower.Lag != nil {
			g.followerLag.WithLabelValues(status.Workspace, follower.Name).Set(float64(*follower.Lag))
		}
	}
}

func boolValue(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
