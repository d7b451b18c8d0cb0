package console

import (
	"crypto/rand"
	"crypto/sha256"
	"sync"
	"time"

	"graphconductor/conductor"
)

// credential is what the secret in a session cookie or a one-time sign-in link stands for.
type credential struct {
	who conductor.Identity
	// token, if set, is the bearer token that the user signed in with. It must be checked again at each use, and
	// the identity from that check replaces who.
	token   string
	expires time.Time
}

// credentialStore holds a bounded number of credentials in memory. They are keyed by the hash of their secret, so
// that the timing of a look-up reveals nothing about a secret.
type credentialStore struct {
	ttl        time.Duration
	maxEntries int

	mu     sync.Mutex
	byHash map[[sha256.Size]byte]credential
}

func newCredentialStore(ttl time.Duration, maxEntries int) *credentialStore {
	return &credentialStore{ttl: ttl, maxEntries: maxEntries, byHash: map[[sha256.Size]byte]credential{}}
}

// issue stores a credential under a new random secret.
func (s *credentialStore) issue(entry credential) (secret string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.byHash) >= s.maxEntries {
		s.evict()
	}
	secret, entry.expires = rand.Text(), time.Now().Add(s.ttl)
	s.byHash[sha256.Sum256([]byte(secret))] = entry
	return secret
}

// evict drops the expired credentials. If the store is still full, it drops the oldest credential of the agent
// that has the most, so that one agent cannot sign the others out. The caller must hold s.mu.
func (s *credentialStore) evict() {
	counts, topAgent := map[string]int{}, ""
	for key, entry := range s.byHash {
		if !time.Now().Before(entry.expires) {
			delete(s.byHash, key)
			continue
		}
		counts[entry.who.Agent]++
		if counts[entry.who.Agent] > counts[topAgent] {
			topAgent = entry.who.Agent
		}
	}
	if len(s.byHash) < s.maxEntries {
		return
	}
	var oldestKey [sha256.Size]byte
	for key, entry := range s.byHash {
		oldest, found := s.byHash[oldestKey]
		if entry.who.Agent == topAgent && (!found || entry.expires.Before(oldest.expires)) {
			oldestKey = key
		}
	}
	delete(s.byHash, oldestKey)
}

// find returns the credential for a secret, and whether it exists and has not expired.
func (s *credentialStore) find(secret string) (credential, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	entry := s.byHash[sha256.Sum256([]byte(secret))]
	return entry, time.Now().Before(entry.expires)
}

// take is like find, but also removes the credential.
func (s *credentialStore) take(secret string) (credential, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := sha256.Sum256([]byte(secret))
	entry := s.byHash[key]
	delete(s.byHash, key)
	return entry, time.Now().Before(entry.expires)
}
