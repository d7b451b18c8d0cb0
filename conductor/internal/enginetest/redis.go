package enginetest

import (
	"log/slog"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/testservers"
)

// No type of go-redis appears in this package's API, since each package that can reach one takes seconds
// longer to compile.

// WithRedis starts a Redis server for the test, and opens a peer that uses it. The peers of that peer use it too.
func (env *Env) WithRedis() (*Env, *testservers.Server) {
	server, with := testservers.OwnRedis(env.T), *env
	with.Config.RedisURL, with.Config.Logger = server.URL, slog.New(slog.DiscardHandler)
	return with.Peer(), server
}

// RedisKeys returns the keys on a server that match a pattern.
func RedisKeys(t *testing.T, server *testservers.Server, pattern string) []string {
	options, err := redis.ParseURL(server.URL)
	require.NoError(t, err)
	client := redis.NewClient(options)
	defer client.Close()
	keys, err := client.Keys(t.Context(), pattern).Result()
	require.NoError(t, err)
	return keys
}
