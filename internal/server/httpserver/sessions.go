package httpserver

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/http"
	"strings"
	"sync"

	"github.com/mark3labs/mcp-go/server"
)

// maxEndedSessions limits each generation of the ended session ids, which are kept in order to answer them with 404.
const maxEndedSessions = 10_000

// sessions issues the session ids of the older MCP revisions. An id is a random string followed by a hash of that
// string and the caller's token, so any server can check it and no other token can use it.
type sessions struct {
	mu sync.Mutex
	// ended and older are two generations of ended ids. When ended is full, it replaces older.
	ended, older map[string]bool
}

// ResolveSessionIdManager returns a manager that is bound to the request's token. The request is nil when mcp-go ends
// a session by itself.
func (s *sessions) ResolveSessionIdManager(r *http.Request) server.SessionIdManager {
	if r == nil {
		return tokenSessions{sessions: s}
	}
	return tokenSessions{s, r.Header.Get("Authorization")}
}

type tokenSessions struct {
	*sessions
	credential string
}

func (t tokenSessions) withHash(random string) string {
	sum := sha256.Sum256([]byte(random + t.credential))
	return random + "." + hex.EncodeToString(sum[:12])
}

func (t tokenSessions) Generate() string { return t.withHash(rand.Text()) }

func (t tokenSessions) Validate(id string) (isTerminated bool, err error) {
	if random, _, _ := strings.Cut(id, "."); id != t.withHash(random) {
		return false, errors.New("the session id was not issued to this token")
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.ended[id] || t.older[id], nil
}

func (t tokenSessions) Terminate(id string) (isNotAllowed bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended == nil || len(t.ended) >= maxEndedSessions {
		t.ended, t.older = map[string]bool{}, t.ended
	}
	t.ended[id] = true
	return false, nil
}
