package conductor

import (
	"cmp"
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

const longestAgentName = 128

func checkAgentName(field, name string) error {
	if name == "" || len(name) > longestAgentName || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return model.Invalid(field, "Use a short name such as dns-enricher.", "must be 1 to %d bytes without control characters", longestAgentName)
	}
	return nil
}

func withBuiltinRoles(own []Role) ([]Role, error) {
	roles := model.BuiltinRoles()
	for _, role := range own {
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

// Role finds a built-in or configured role.
func (e *Engine) Role(name string) (Role, error) {
	var names []string
	for _, role := range e.roles {
		if role.Name == name {
			return role, nil
		}
		names = append(names, role.Name)
	}
	return Role{}, model.Invalid("role", "Use one of: "+strings.Join(names, ", ")+".", "%s is not known", model.Quoted(name))
}

// AddAgent issues a bearer token. Only its hash is stored, so it cannot be shown again.
func (e *Engine) AddAgent(ctx context.Context, agent Agent) (token string, err error) {
	if len(agent.Workspaces) == 0 {
		agent.Workspaces = []string{DefaultWorkspace}
	}
	_, err = e.Role(agent.Role)
	err = cmp.Or(checkAgentName("name", agent.Name), err, model.CheckName("owner", agent.Owner))
	for _, workspace := range agent.Workspaces {
		if workspace != model.EveryWorkspace {
			err = cmp.Or(err, checkWorkspaceName(workspace))
		}
	}
	if err == nil && strings.HasPrefix(agent.Name, "oidc:") {
		err = model.Invalid("name", "Choose another.", "must not start with oidc:, which marks an issuer's agents")
	}
	if err != nil {
		return "", err
	}
	token, agent.CreatedAt = "gc_"+rand.Text()+rand.Text(), time.Now()
	added, err := e.store.AddAgent(ctx, agent, hashToken(token))
	if err != nil {
		return "", e.refusal(err)
	}
	if !added {
		return "", model.Refuse(AlreadyExists, "To give it a new token, revoke it and add it again.", "agent %s already exists", model.Quoted(agent.Name))
	}
	return token, nil
}

// hashToken needs no salt or stretching, because a token is 260 random bits.
func hashToken(token string) string {
	sum := sha256.Sum256([]byte(token))
	return hex.EncodeToString(sum[:])
}

// Agents lists every agent by name, revoked ones included.
func (e *Engine) Agents(ctx context.Context) ([]Agent, error) {
	agents, err := e.store.Agents(ctx)
	return append([]Agent{}, agents...), e.refusal(err)
}

// RevokeAgent ends an agent's token. No process accepts it once this has returned.
func (e *Engine) RevokeAgent(ctx context.Context, name string) error {
	if err := checkAgentName("name", name); err != nil {
		return err
	}
	found, err := e.store.RevokeAgent(ctx, name, model.Micros(time.Now().UnixMicro()))
	if err == nil && !found {
		return model.Refuse(NotFound, "The agent list shows the names.", "there is no agent %s", model.Quoted(name))
	}
	if err == nil {
		time.Sleep(tokenTrust)
	}
	return e.refusal(err)
}

// Authenticate returns a token's identity, or PERMISSION_DENIED.
func (e *Engine) Authenticate(ctx context.Context, token string) (Identity, error) {
	agent, err := e.tokens.lookup(ctx, hashToken(token))
	if err != nil {
		return Identity{}, e.refusal(err)
	}
	if agent == nil {
		return Identity{}, model.Refuse(PermissionDenied, "Get one from: graph-conductor agent add NAME --role ROLE", "the token is unknown or revoked")
	}
	role, err := e.Role(agent.Role)
	if err != nil {
		return Identity{}, model.Refuse(PermissionDenied, "Start the server with the config file that defines it.",
			"this server does not know the token's role, %s", model.Quoted(agent.Role))
	}
	return Identity{Agent: agent.Name, Owner: agent.Owner, Role: role, Workspaces: agent.Workspaces, EntityTypes: agent.EntityTypes}, nil
}
