package testservers

import (
	"fmt"
	"io"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestServersDieWithAKilledTestProcess(t *testing.T) {
	if os.Getenv("HOLD_A_SERVER") != "" {
		fmt.Fprintln(os.Stderr, OwnRedis(t).process.command.Process.Pid)
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	redisKind.skipIfShort(t)
	_, err := redisKind.locate()
	redisKind.require(t, err)
	holder := rerun(t, t.Name(), "HOLD_A_SERVER=1", "PATH="+os.Getenv("PATH"), "TMPDIR="+t.TempDir())
	_, err = holder.StdinPipe()
	require.NoError(t, err)
	output, err := holder.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, holder.Start())
	var server int
	_, err = fmt.Fscan(output, &server)
	require.NoError(t, err)
	require.Equal(t, []int{server}, childrenOf(holder.Process.Pid))

	require.NoError(t, holder.Process.Kill())
	require.Error(t, holder.Wait())
	require.NoError(t, awaitState(server, "ZX"))
}
