package workflows

import (
	"slices"
	"sync"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// version is a published graph. Its JSON is stored, and never changes.
type version struct {
	Name      string             `json:"name"`
	Number    int64              `json:"number"`
	Graph     *Graph             `json:"graph"`
	Publisher conductor.Identity `json:"publisher"`
	// HasToken says that the publisher's rights came from a token, and so can be withdrawn.
	HasToken    bool      `json:"has_token,omitempty"`
	PublishedAt time.Time `json:"published_at"`
}

func loadVersion(tx *layer.Tx, name string, number int64) *version {
	return layer.Record[version](tx, "SELECT record FROM workflow_versions WHERE workspace = $1 AND name = $2 AND version = $3", name, number)
}

// versionsKept bounds the cache, which is dropped whole when it is full.
const versionsKept = 256

// versionCache spares each step the parsing of its graph.
type versionCache struct {
	mu   sync.Mutex
	kept map[versionKey]*version
}

// versionKey has the time of publishing, since a purge or a rollback lets a number be used again.
type versionKey struct {
	Workspace   string       `json:"-"`
	Name        string       `json:"name"`
	Number      int64        `json:"number"`
	PublishedAt model.Micros `json:"published_at"`
}

func (c *versionCache) get(tx *layer.Tx, key versionKey) *version {
	key.Workspace = tx.Workspace.Name
	c.mu.Lock()
	found := c.kept[key]
	c.mu.Unlock()
	if found != nil {
		return found
	}
	found = loadVersion(tx, key.Name, key.Number)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.kept == nil || len(c.kept) >= versionsKept {
		c.kept = map[versionKey]*version{}
	}
	c.kept[key] = found
	return found
}

// tokenBacks reports whether an unrevoked token gives an identity the rights that it has.
func (w *Workflows) tokenBacks(tx *layer.Tx, who conductor.Identity) bool {
	agent := layer.Must(tx.Agent(tx.Context(), who.Agent))
	if agent == nil || !agent.RevokedAt.IsZero() {
		return false
	}
	role, unknown := w.engine.Role(agent.Role)
	return unknown == nil && jsonx.Encode(role) == jsonx.Encode(who.Role) && slices.Equal(agent.EntityTypes, who.EntityTypes) &&
		conductor.Identity{Workspaces: agent.Workspaces}.Holds(tx.Workspace.Name)
}

// checkPublisher refuses to act for a publisher whose token has been revoked or changed since.
func (w *Workflows) checkPublisher(tx *layer.Tx, v *version) error {
	if v.HasToken && !w.tokenBacks(tx, v.Publisher) {
		return model.Refuse(model.PermissionDenied, "Publish the workflow again.",
			"its publisher, %s, no longer has the rights that it was published with", model.Quoted(v.Publisher.Agent))
	}
	return nil
}
