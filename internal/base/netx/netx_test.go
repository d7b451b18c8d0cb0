package netx_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"graphconductor/internal/base/netx"
)

func TestIsLoopbackHost(t *testing.T) {
	for _, host := range []string{"localhost", "127.0.0.1", "127.8.9.10", "::1", "::ffff:127.0.0.1"} {
		assert.True(t, netx.IsLoopbackHost(host), host)
	}
	for _, host := range []string{
		"", "0.0.0.0", "::", "192.0.2.1", "2001:db8::1", "graph.example", "localhost.example", "app.localhost",
		"127.0.0.1.example", "127.1", "localhost:80", "[::1]", "LOCALHOST", "localho\u017ft",
	} {
		assert.False(t, netx.IsLoopbackHost(host), host)
	}
}
