package testservers

import (
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// rerun prepares this test binary to run one test with only these variables.
func rerun(t *testing.T, test string, variables ...string) *exec.Cmd {
	t.Helper()
	binary, err := os.Executable()
	require.NoError(t, err)
	command := exec.CommandContext(t.Context(), binary, "-test.v", "-test.run=^"+test+"$")
	command.Env = variables
	return command
}

func TestAMissingServerSkipsButFailsInCI(t *testing.T) {
	output, err := rerun(t, "TestRedisIsShared", "PATH=").CombinedOutput()
	require.NoError(t, err, "%s", output)
	assert.Contains(t, string(output), "--- SKIP")
	assert.Contains(t, string(output), "make servers")

	output, err = rerun(t, "TestRedisIsShared", "PATH=", "CI=true").CombinedOutput()
	require.Error(t, err)
	assert.Contains(t, string(output), "redis-server is not installed")
}

func TestAVariableReplacesTheSharedServer(t *testing.T) {
	given := "GRAPH_CONDUCTOR_TEST_REDIS=" + OwnRedis(t).URL
	output, err := rerun(t, "TestRedisIsShared", "PATH=", "CI=true", given).CombinedOutput()
	require.NoError(t, err, "%s", output)
	assert.Contains(t, string(output), "--- PASS")
}
