// Package formats reads and writes graphs as files.
package formats

import (
	"bufio"
	"context"
	"io"

	"graphconductor/conductor"
	"graphconductor/internal/jsonx"
	"graphconductor/internal/termtext"
)

// WriteJSON streams {"nodes": […], "edges": […]}, sorted by id, with one entity a line so that
// two exports can be compared with diff.
func WriteJSON(ctx context.Context, to io.Writer, session *conductor.Session, at conductor.Moment) error {
	const edgesStart = "\n],\"edges\":["
	out := bufio.NewWriter(to)
	pending, separator, inEdges := `{"nodes":[`, "\n", false
	_, err := session.Export(ctx, at, func(entity conductor.Entity) error {
		if entity.EdgeType != "" && !inEdges {
			pending, separator, inEdges = pending+edgesStart, "\n", true
		}
		_, err := out.WriteString(pending + separator + termtext.SafeJSON(jsonx.Encode(entity)))
		pending, separator = "", ",\n"
		return err
	})
	if err != nil {
		return err
	}
	if !inEdges {
		pending += edgesStart
	}
	if _, err := out.WriteString(pending + "\n]}\n"); err != nil {
		return err
	}
	return out.Flush()
}
