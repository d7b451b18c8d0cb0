package console

import (
	"crypto/rand"
	"crypto/sha256"
	"sync"
	"time"

	"graphconductor/conductor"
)

// pass is what a session's cookie or a one-time link stands for.
type pass struct {
	who conductor.Identity
	// token, if set, must be checked at each use, and overrules who.
	token   string
	expires time.Time
}

// passes holds a bounded number of passes, by the hash of their secret so that a look-up's
// timing tells nothing.
type passes struct {
	life time.Duration
	most int

	mu   sync.Mutex
	held map[[sha256.Size]byte]pass
}

func newPasses(life time.Duration, most int) *passes {
	return &passes{life: life, most: most, held: map[[sha256.Size]byte]pass{}}
}

func (p *passes) issue(fresh pass) (secret string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.held) >= p.most {
		p.makeRoom()
	}
	secret, fresh.expires = rand.Text(), time.Now().Add(p.life)
	p.held[sha256.Sum256([]byte(secret))] = fresh
	return secret
}

// makeRoom drops what has expired, or else the oldest pass of the agent with the most, so that one
// agent cannot sign the others out. It needs p.mu.
func (p *passes) makeRoom() {
	counts, greediest := map[string]int{}, ""
	for key, held := range p.held {
		if !time.Now().Before(held.expires) {
			delete(p.held, key)
		} else if counts[held.who.Agent]++; counts[held.who.Agent] > counts[greediest] {
			greediest = held.who.Agent
		}
	}
	if len(p.held) < p.most {
		return
	}
	var oldest [sha256.Size]byte
	for key, held := range p.held {
		if sofar, found := p.held[oldest]; held.who.Agent == greediest && (!found || held.expires.Before(sofar.expires)) {
			oldest = key
		}
	}
	delete(p.held, oldest)
}

func (p *passes) find(secret string) (pass, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	held := p.held[sha256.Sum256([]byte(secret))]
	return held, time.Now().Before(held.expires)
}

// take finds a pass and ends it.
func (p *passes) take(secret string) (pass, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	key := sha256.Sum256([]byte(secret))
	held := p.held[key]
	delete(p.held, key)
	return held, time.Now().Before(held.expires)
}
