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

// version is one published version of a workflow. It is stored as JSON, and never changes afterwards.
type version struct {
	Name   string `json:"name"`
	Number int64  `json:"number"`
	Graph  *Graph `json:"graph"`
	// Publisher is the identity that published the version. The version's actions are performed with its rights.
	Publisher conductor.Identity `json:"publisher"`
	// HasToken is true if the publisher's rights matched a stored agent token when the version was published.
	// Revoking that token or changing its rights then stops the version from starting runs and performing actions.
	HasToken    bool      `json:"has_token,omitempty"`
	PublishedAt time.Time `json:"published_at"`
}

// loadVersion reads a version of a workflow from the store. It returns nil if there is no such version.
func loadVersion(tx *layer.Tx, name string, number int64) *version {
	const query = "SELECT record FROM workflow_versions WHERE workspace = $1 AND name = $2 AND version = $3"
	return layer.Record[version](tx, query, name, number)
}

// maxCachedVersions is how many workflow versions a process keeps in memory. When the cache is full, it is emptied.
const maxCachedVersions = 256

// versionCache keeps decoded workflow versions in memory, so that a graph is not loaded and parsed again for every
// step of a run. The zero value is ready to use, and it is safe for concurrent use.
type versionCache struct {
	mu       sync.Mutex
	versions map[versionKey]*version
}

// versionKey identifies a workflow's version, both in the cache and in a stored execution. It includes the time of
// publishing, because a version number can be used again after a workspace is purged or a transaction is rolled back.
type versionKey struct {
	Workspace   string       `json:"-"`
	Name        string       `json:"name"`
	Number      int64        `json:"number"`
	PublishedAt model.Micros `json:"published_at"`
}

// get returns a version in the transaction's workspace, and loads it from the store if it is not cached. Callers
// share the result, so they must not modify it.
func (c *versionCache) get(tx *layer.Tx, key versionKey) *version {
	key.Workspace = tx.Workspace.Name
	c.mu.Lock()
	found := c.versions[key]
	c.mu.Unlock()
	if found != nil {
		return found
	}
	found = loadVersion(tx, key.Name, key.Number)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.versions == nil || len(c.versions) >= maxCachedVersions {
		c.versions = map[versionKey]*version{}
	}
	c.versions[key] = found
	return found
}

// hasMatchingToken reports whether the store has an unrevoked token for who's agent that covers the transaction's
// workspace, and that grants exactly the role and the entity types that who has.
func (w *Workflows) hasMatchingToken(tx *layer.Tx, who conductor.Identity) bool {
	agent := layer.Must(tx.Agent(tx.Context(), who.Agent))
	if agent == nil || !agent.RevokedAt.IsZero() {
		return false
	}
	role, err := w.engine.Role(agent.Role)
	if err != nil {
		return false
	}
	return jsonx.Encode(role) == jsonx.Encode(who.Role) && slices.Equal(agent.EntityTypes, who.EntityTypes) &&
		conductor.Identity{Workspaces: agent.Workspaces}.Holds(tx.Workspace.Name)
}

// checkPublisher returns a refusal if a version was published with an agent token that has since been revoked or
// given different rights. It is called before a run starts and before each action, which would use the old rights.
func (w *Workflows) checkPublisher(tx *layer.Tx, v *version) error {
	if v.HasToken && !w.hasMatchingToken(tx, v.Publisher) {
		return model.Refuse(model.PermissionDenied, "Publish the workflow again.",
			"its publisher, %s, no longer has the rights that it was published with", model.Quoted(v.Publisher.Agent))
	}
	return nil
}
