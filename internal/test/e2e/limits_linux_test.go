package e2e

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

// Each input is as far past its limit as a message allows, in the shape that would cost most to decode.
func TestLargeInputFarPastALimitIsRefusedInBoundedMemory(t *testing.T) {
	testservers.SkipUnderRace(t)
	t.Parallel()
	const inputSize = 15 << 20
	filled := func(item string) string { return strings.Repeat(item+",", inputSize/(len(item)+1)) + item }
	create := func(properties string) string {
		return `{"command_type":"create_node","payload":{"entity_type":"Individual","properties":` + properties + `}}`
	}
	client := mcptest.NewStore(t).Stdio(mcpclient.Options{Name: "client"})
	for _, input := range []struct{ limit, tool, arguments string }{
		{"bytes of properties", "submit_command", create(`{"list":[` + filled("0") + `]}`)},
		{"nesting", "submit_command", create(`{"deep":` + strings.Repeat("[", 5000) + strings.Repeat("]", 5000) + `}`)},
		{"512 bytes", "read_node_with_version", `{"node_id":"` + strings.Repeat("x", inputSize) + `"}`},
		{
			"10000 operations",
			"submit_command",
			`{"command_type":"batch_mutation","payload":{"operations":[` + filled(`{"command_type":"x"}`) + `]}}`,
		},
		{"10000", "claim_region", `{"node_ids":[` + filled(`"x"`) + `]}`},
		{"3600 seconds", "claim_region", `{"node_ids":["x"],"ttl_seconds":1e300}`},
		{"50 seconds", "read_timeline", `{"wait_seconds":51}`},
		{"10 hops", "read_region", `{"node_ids":["x"],"hops":1000000}`},
		{"16 MiB", "submit_command", create(`{"text":"` + strings.Repeat("x", 4*inputSize) + `"}`)},
	} {
		reply := client.Expect(conductor.LimitExceeded, input.tool, input.arguments)
		assert.Contains(t, reply.Get("message").Str, input.limit)
		assert.Less(t, len(reply.Raw), 2000)
	}
	assert.Zero(t, client.Must("get_status", object{}).Get("seq").Int())

	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", client.Server.Process.Pid))
	require.NoError(t, err)
	peakKiB, err := strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]))
	require.NoError(t, err)
	t.Logf("peak: %d MiB", peakKiB>>10)
	assert.Less(t, peakKiB>>10, 400)
}
