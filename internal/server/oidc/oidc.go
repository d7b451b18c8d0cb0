// Package oidc accepts the JWT access tokens of one OpenID Connect issuer.
package oidc

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	goidc "github.com/coreos/go-oidc/v3/oidc"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/server/web"
)

// AgentPrefix keeps the issuer's subjects apart from the agents that have the server's own tokens.
const AgentPrefix = "oidc:"

// Options name an issuer, and say how its claims become an identity. A claim's name may be a dotted path.
type Options struct {
	Issuer, Audience                      string
	NameClaim, RoleClaim, WorkspacesClaim string
	// Role and Workspaces are for a token without that claim. With neither, it is refused.
	Role       string
	Workspaces []string
}

// Check refuses options that could not work, or whose keys could be swapped on the way.
func (o Options) Check() error {
	if o.Issuer == "" {
		if o.Audience != "" || o.Role != "" || len(o.Workspaces) > 0 {
			return errors.New("the --oidc- flags need --oidc-issuer")
		}
		return nil
	}
	issuer, err := url.Parse(o.Issuer)
	if err != nil || issuer.Host == "" || issuer.User != nil {
		return errors.New("--oidc-issuer is not a URL: give the token's iss, such as https://login.example/realms/team")
	}
	address, _ := netip.ParseAddr(issuer.Hostname())
	if issuer.Scheme != "https" && (issuer.Scheme != "http" || issuer.Hostname() != "localhost" && !address.IsLoopback()) {
		return fmt.Errorf("--oidc-issuer %s must use https off loopback", o.Issuer)
	}
	return nil
}

// Probe fetches the issuer's metadata.
func (o Options) Probe(ctx context.Context) error {
	_, err := discover(ctx, o.Issuer)
	return err
}

// Verifier is safe for concurrent use. It first contacts the issuer when it needs a key.
type Verifier struct {
	options Options
	engine  *conductor.Engine
	keys    keys
}

// New returns a verifier. Audience must be set.
func New(options Options, engine *conductor.Engine, log *slog.Logger) (*Verifier, error) {
	if options.Role != "" {
		if _, err := engine.Role(options.Role); err != nil {
			return nil, fmt.Errorf("--oidc-role: %w", err)
		}
	}
	return &Verifier{options: options, engine: engine, keys: keys{issuer: options.Issuer, audience: options.Audience, log: log}}, nil
}

// IsJWT tells an issuer's token from one of the server's own.
func IsJWT(token string) bool { return strings.Count(token, ".") == 2 }

func denied(problem, hint string) error {
	return web.Refusal(conductor.PermissionDenied, problem, hint)
}

// Identify checks a token's signature, issuer, audience and times, and returns its identity.
func (v *Verifier) Identify(ctx context.Context, token string) (conductor.Identity, error) {
	verified, err := v.keys.verify(ctx, token)
	var claims json.RawMessage
	if err == nil {
		err = verified.Claims(&claims)
	}
	switch _, expired := errors.AsType[*goidc.TokenExpiredError](err); {
	case errors.Is(err, errNoKeys):
		return conductor.Identity{}, web.Refusal(conductor.Unavailable, "the token's issuer cannot be reached", "Try again; the server's log has the cause.")
	case expired:
		return conductor.Identity{}, denied("the token has expired", "Get a new one from the issuer.")
	case err != nil:
		return conductor.Identity{}, denied(fmt.Sprintf("the token is not valid here (%.200s)", err),
			"Get one from "+v.options.Issuer+" for the audience "+v.options.Audience+".")
	}
	return v.identity(string(claims))
}

func (v *Verifier) identity(claims string) (who conductor.Identity, err error) {
	o := v.options
	names, workspaces := claimed(claims, o.NameClaim, nil), claimed(claims, o.WorkspacesClaim, o.Workspaces)
	// A list of roles may name other services' too.
	roles := slices.DeleteFunc(claimed(claims, o.RoleClaim, []string{o.Role}), func(name string) bool {
		_, unknown := v.engine.Role(name)
		return unknown != nil
	})
	for _, claim := range []struct {
		name, gives string
		values      []string
	}{{o.NameClaim, "name", names}, {o.RoleClaim, "role that this server knows", roles}, {o.WorkspacesClaim, "workspace", workspaces}} {
		if len(claim.values) == 0 {
			return who, denied(fmt.Sprintf("the token's claim %q gives no %s", claim.name, claim.gives), "Ask whoever runs the issuer to add it.")
		}
	}
	who = conductor.Identity{Agent: AgentPrefix + names[0], Workspaces: workspaces}
	if who.Role, err = v.engine.Role(roles[0]); err != nil {
		return who, err
	}
	if _, err := v.engine.Session(who, ""); err != nil {
		return who, denied("the token's claims give no identity: "+web.RefusalOf(err).Message, web.RefusalOf(err).Hint)
	}
	return who, nil
}

// claimed returns a claim's text or list of texts. Its name is tried whole first, as many are URLs.
func claimed(claims, name string, fallback []string) []string {
	claim := gjson.Parse(cmp.Or(jsonx.ParseObject(claims).Get(name), gjson.Get(claims, name).Raw))
	if !claim.Exists() {
		return slices.Clone(fallback)
	}
	var values []string
	for _, value := range claim.Array() {
		if value.Str != "" {
			values = append(values, value.Str)
		}
	}
	return values
}
