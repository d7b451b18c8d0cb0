package bench

import (
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"testing"
	"text/tabwriter"

	"graphconductor/internal/test/testservers"
)

var jsonPath = flag.String("json-report", "", "also write the figures to this file")

const rateUnit = "writes/s"

// figures holds each benchmark's metrics by unit.
var figures = map[string]map[string]float64{}

func record(b *testing.B, unit string, value float64) {
	name := strings.TrimPrefix(b.Name(), "Benchmark")
	if figures[name] == nil {
		figures[name] = map[string]float64{}
	}
	figures[name][unit] = value
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(value, unit)
}

// comparisons divide one benchmark's figure by another's. The target is the minimum for that ratio.
var comparisons = []struct {
	name, ours, theirs, unit string
	target                   float64
}{
	{"embedded_vs_noop", "Embedded/agents=50", "Noop/agents=50", rateUnit, 0.45},
	{"shared_vs_noop", "Shared/agents=50", "Noop/agents=50", rateUnit, 0.30},
	{"vs_memory_server", "Embedded/agents=1", "MemoryServer/agents=1", rateUnit, 50},
	{"stack_vs_cypher_mcp", "Stack/agents=50", "CypherMCP/agents=50", rateUnit, 3},
	{"vs_etcd", "Embedded/agents=50", "Etcd/agents=50", rateUnit, 0.5},
	{"million_vs_small", "Million", "Embedded/agents=50", rateUnit, 0.7},
	{"write_vs_revert_sqlite", "Revert/sqlite/write", "Revert/sqlite/revert", "s", 0.5},
	{"write_vs_revert_postgres", "Revert/postgres/write", "Revert/postgres/revert", "s", 0.5},
}

func TestMain(m *testing.M) {
	if os.Getenv(noopVariable) != "" {
		serveNoop()
	}
	code := testservers.Main(m)
	if err := report(os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func report(out io.Writer) error {
	if len(figures) == 0 {
		return nil
	}
	ratios, table := map[string]float64{}, tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\nRATIO\tFIRST\tSECOND\tFIRST/SECOND\tTARGET\t")
	for _, c := range comparisons {
		ours, theirs := figures[c.ours][c.unit], figures[c.theirs][c.unit]
		if ours == 0 || theirs == 0 {
			fmt.Fprintf(table, "%s\t\t\t\t%g\tnot run\n", c.name, c.target)
			continue
		}
		verdict := "met"
		ratios[c.name] = ours / theirs
		if ratios[c.name] < c.target {
			verdict = "missed"
		}
		fmt.Fprintf(table, "%s\t%.5g %s\t%.5g %s\t%.2f\t%g\t%s\n",
			c.name, ours, c.unit, theirs, c.unit, ratios[c.name], c.target, verdict)
	}
	if err := table.Flush(); err != nil || *jsonPath == "" {
		return err
	}
	all := map[string]any{"cores": runtime.NumCPU(), "go": runtime.Version(), "ratios": ratios, "figures": figures}
	text, err := json.MarshalIndent(all, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(*jsonPath, append(text, '\n'), 0o644)
}
