package enginetest

import (
	"log/slog"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/testservers"
)

// Redis is a server that belongs to one test, with a client.
type Redis struct {
	*testservers.Server
	*redis.Client
	T *testing.T
}

// WithRedis starts a Redis server and opens a peer that uses it. The peers of that peer use it too.
func (env *Env) WithRedis() (*Env, Redis) {
	server, with := testservers.OwnRedis(env.T), *env
	options, err := redis.ParseURL(server.URL)
	require.NoError(env.T, err)
	client := redis.NewClient(options)
	env.T.Cleanup(func() { require.NoError(env.T, client.Close()) })
	with.Config.RedisURL, with.Config.Logger = server.URL, slog.New(slog.DiscardHandler)
	return with.Peer(), Redis{server, client, env.T}
}

// MatchingKeys returns the keys that match a pattern.
func (r Redis) MatchingKeys(pattern string) []string {
	keys, err := r.Keys(r.T.Context(), pattern).Result()
	require.NoError(r.T, err)
	return keys
}
