package resources

import (
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/require"
)

func FuzzURIs(f *testing.F) {
	for _, uri := range []string{
		"conductor://w/timeline?limit=1&cursor=x", "conductor://w/nodes/domain%3Aa.example?at_seq=1",
		"conductor://w/regions/domain:a.example?hops=99",
		"conductor://w/runs/run", "conductor://w/events/evt_1_x", "conductor://w/../other/timeline",
		"conductor://other/nodes/domain:b.example",
		"conductor://w@other/timeline", "conductor://w/nodes/%zz", "conductor://w/nodes/%00",
		"conductor://w/nodes/%ff", "conductor:///", "conductor://workspaces?x",
	} {
		f.Add(uri)
	}
	f.Fuzz(func(t *testing.T, uri string) {
		r := openFixture(t)
		r.writer("ann", "editor", "w").domain("run", "a.example")
		r.writer("kept-apart", "editor", "other").domain("run", "b.example")
		reader := r.connect(false, "w")
		for _, method := range []string{"resources/read", "resources/subscribe"} {
			response := reader.try(method, object{"uri": uri})
			require.NotEqualValues(t, mcp.INTERNAL_ERROR, response.Get("error.code").Int(), response.Raw)
			require.NotContains(t, response.Get("result").Raw, "kept-apart")
		}
	})
}
