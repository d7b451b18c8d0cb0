package testservers

import (
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func redisClient(t *testing.T, address string) *redis.Client {
	t.Helper()
	options, err := redis.ParseURL(address)
	require.NoError(t, err)
	client := redis.NewClient(options)
	t.Cleanup(func() { client.Close() })
	return client
}

func TestRedisIsShared(t *testing.T) {
	require.NoError(t, redisClient(t, Redis(t)).Set(t.Context(), t.Name(), "seen", 0).Err())
	assert.Equal(t, "seen", redisClient(t, Redis(t)).GetDel(t.Context(), t.Name()).Val())
}

func TestOwnRedisComesBackEmpty(t *testing.T) {
	server := OwnRedis(t)
	require.NoError(t, redisClient(t, server.URL).Set(t.Context(), "key", "lost", 0).Err())

	server.Kill()
	assert.Error(t, server.ping())

	server.Restart()
	assert.ErrorIs(t, redisClient(t, server.URL).Get(t.Context(), "key").Err(), redis.Nil)
}
