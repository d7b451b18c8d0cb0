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

// endedSessionsKept bounds the ids that are remembered in order to answer 404.
const endedSessionsKept = 10_000

// sessions issues the session ids of the older protocol revisions. An id carries a hash of itself
// and its token, so any server can check it and no other token can use it.
type sessions struct {
	mu sync.Mutex
	// older is dropped whole when ended fills up.
	ended, older map[string]bool
}

// ResolveSessionIdManager gets a nil request when mcp-go ends sessions by itself.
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

func (t tokenSessions) seal(random string) string {
	sum := sha256.Sum256([]byte(random + t.credential))
	return random + "." + hex.EncodeToString(sum[:12])
}

func (t tokenSessions) Generate() string { return t.seal(rand.Text()) }

func (t tokenSessions) Validate(id string) (isTerminated bool, err error) {
	if random, _, _ := strings.Cut(id, "."); id != t.seal(random) {
		return false, errors.New("the session id was not issued to this token")
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.ended[id] || t.older[id], nil
}

func (t tokenSessions) Terminate(id string) (isNotAllowed bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended == nil || len(t.ended) >= endedSessionsKept {
		t.ended, t.older = map[string]bool{}, t.ended
	}
	t.ended[id] = true
	return false, nil
}
