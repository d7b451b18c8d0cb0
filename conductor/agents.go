package conductor

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"graphconductor/conductor/internal/model"
)

const maxAgentNameBytes = 128

func checkAgentName(field, name string) error {
	printable := utf8.ValidString(name) && !strings.ContainsFunc(name, unicode.IsControl)
	if name == "" || len(name) > maxAgentNameBytes || !printable {
		return model.Invalid(field, "Use a short name such as dns-enricher.",
			"must be 1 to %d bytes without control characters", maxAgentNameBytes)
	}
	return nil
}

// withBuiltinRoles validates the custom roles and returns them after the built-in ones.
func withBuiltinRoles(custom []Role) ([]Role, error) {
	roles := model.BuiltinRoles()
	for _, role := range custom {
		if err := checkAgentName("a role's name", role.Name); err != nil {
			return nil, err
		}
		if slices.ContainsFunc(roles, func(other Role) bool { return other.Name == role.Name }) {
			return nil, fmt.Errorf("role %q is already defined", role.Name)
		}
		for _, verb := range slices.Concat(role.Nodes, role.Edges) {
			if verb != model.MayCreate && verb != model.MayUpdate && verb != model.MayDelete {
				return nil, fmt.Errorf("role %q: %q is not create, update or delete", role.Name, verb)
			}
		}
		roles = append(roles, role)
	}
	return roles, nil
}

// Role returns the role with the given name. The built-in roles are "admin", "editor", "enrichment", "expansion",
// "validation", "triage", "cleanup" and "readonly", and [Config] can add others.
func (e *Engine) Role(name string) (Role, error) {
	var names []string
	for _, role := range e.roles {
		if role.Name == name {
			return role, nil
		}
		names = append(names, role.Name)
	}
	hint := "Use one of: " + strings.Join(names, ", ") + "."
	return Role{}, model.Invalid("role", hint, "%s is not known", model.Quoted(name))
}

// AddAgent registers an agent and returns its bearer token. Only the token's hash is stored, so it cannot be shown
// again. An agent with no Workspaces gets [DefaultWorkspace]. The name of a revoked agent may be used again.
func (e *Engine) AddAgent(ctx context.Context, agent Agent) (token string, err error) {
	if len(agent.Workspaces) == 0 {
		agent.Workspaces = []string{DefaultWorkspace}
	}
	if err := e.checkNewAgent(agent); err != nil {
		return "", err
	}
	token = "gc_" + rand.Text() + rand.Text()
	agent.CreatedAt = time.Now()
	added, err := e.store.AddAgent(ctx, agent, hashToken(token))
	if err != nil {
		return "", e.refusal(err)
	}
	if !added {
		return "", model.Refuse(AlreadyExists, "To give it a new token, revoke it and add it again.",
			"agent %s already exists", model.Quoted(agent.Name))
	}
	return token, nil
}

func (e *Engine) checkNewAgent(agent Agent) error {
	if err := checkAgentName("name", agent.Name); err != nil {
		return err
	}
	if _, err := e.Role(agent.Role); err != nil {
		return err
	}
	if err := model.CheckName("owner", agent.Owner); err != nil {
		return err
	}
	if err := checkWorkspaceNames(agent.Workspaces); err != nil {
		return err
	}
	if strings.HasPrefix(agent.Name, "oidc:") {
		return model.Invalid("name", "Choose another.", "must not start with oidc:, which marks an issuer's agents")
	}
	return nil
}

// hashToken returns the form in which a token is stored. A token is 260 random bits, so it needs no salt or stretching.
func hashToken(token string) string {
	sum := sha256.Sum256([]byte(token))
	return hex.EncodeToString(sum[:])
}

// Agents lists every agent in order of name, including revoked ones.
func (e *Engine) Agents(ctx context.Context) ([]Agent, error) {
	agents, err := e.store.Agents(ctx)
	return append([]Agent{}, agents...), e.refusal(err)
}

// RevokeAgent invalidates an agent's token. It waits a quarter of a second for cached copies of the token to expire, so
// no process accepts the token once it has returned.
func (e *Engine) RevokeAgent(ctx context.Context, name string) error {
	if err := checkAgentName("name", name); err != nil {
		return err
	}
	found, err := e.store.RevokeAgent(ctx, name, model.Micros(time.Now().UnixMicro()))
	if err != nil {
		return e.refusal(err)
	}
	if !found {
		return model.Refuse(NotFound, "The agent list shows the names.", "there is no agent %s", model.Quoted(name))
	}
	time.Sleep(tokenCacheTTL)
	return nil
}

// Authenticate returns the identity of the agent that holds a bearer token. It refuses an unknown or revoked token with
// [PermissionDenied].
func (e *Engine) Authenticate(ctx context.Context, token string) (Identity, error) {
	agent, err := e.tokens.lookup(ctx, hashToken(token))
	if err != nil {
		return Identity{}, e.refusal(err)
	}
	if agent == nil {
		return Identity{}, model.Refuse(PermissionDenied, "Get one from: graph-conductor agent add NAME --role ROLE",
			"the token is unknown or revoked")
	}
	role, err := e.Role(agent.Role)
	if err != nil {
		return Identity{}, model.Refuse(PermissionDenied, "Start the server with the config file that defines it.",
			"this server does not know the token's role, %s", model.Quoted(agent.Role))
	}
	return Identity{
		Agent: agent.Name, Owner: agent.Owner, Role: role, Workspaces: agent.Workspaces, EntityTypes: agent.EntityTypes,
	}, nil
}
