package testservers

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"testing"

	"github.com/redis/go-redis/v9"
)

var redisKind = &kind{
	name: "Redis", flag: "redis", install: "install Redis with redis-server on PATH",
	locate: func() (string, error) { return onPath("redis-server") }, configure: configureRedis,
}

// Redis returns the URL of the shared server. It is never emptied, so use keys that no other test uses.
func Redis(t testing.TB) string {
	t.Helper()
	return redisKind.sharedURL(t)
}

// OwnRedis starts a server that ends with the test. It keeps nothing on disk.
func OwnRedis(t testing.TB) *Server {
	t.Helper()
	return redisKind.own(t)
}

func configureRedis(s *Server, program string) error {
	s.URL = fmt.Sprintf("redis://:%s@%s/0", s.password, s.address())
	s.command = func() *exec.Cmd { return exec.Command(program, s.path("redis.conf")) }
	s.probe = func() error {
		client := redis.NewClient(&redis.Options{Addr: s.address(), Password: s.password, MaxRetries: -1})
		defer client.Close()
		return client.Ping(context.Background()).Err()
	}
	settings := fmt.Sprintf("bind 127.0.0.1\nport %d\nrequirepass %s\nsave \"\"\nappendonly no\n", s.port, s.password)
	return os.WriteFile(s.path("redis.conf"), []byte(settings), 0o600)
}
