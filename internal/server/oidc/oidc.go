// Package oidc accepts the JWT access tokens of one OpenID Connect issuer.
package oidc

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strings"

	goidc "github.com/coreos/go-oidc/v3/oidc"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/netx"
)

// AgentPrefix starts the name of every agent that the issuer identifies, so that it cannot collide with an agent that
// has one of the server's own tokens.
const AgentPrefix = "oidc:"

// Options name an issuer, and say how its claims become an identity. A claim's name may be a dotted path.
type Options struct {
	Issuer, Audience                      string
	NameClaim, RoleClaim, WorkspacesClaim string
	// Role and Workspaces are the defaults for a token that lacks the claim. Without a default, such a token is
	// refused.
	Role       string
	Workspaces []string
}

// Check refuses options that cannot work, and an issuer whose keys could be tampered with in transit.
func (o Options) Check() error {
	if o.Issuer == "" {
		if o.Audience != "" || o.Role != "" || len(o.Workspaces) > 0 {
			return errors.New("the --oidc- flags need --oidc-issuer")
		}
		return nil
	}
	issuer, err := url.Parse(o.Issuer)
	if err != nil || issuer.Host == "" || issuer.User != nil {
		return errors.New("--oidc-issuer is not a URL: " +
			"give the token's iss, such as https://login.example/realms/team")
	}
	isLocalHTTP := issuer.Scheme == "http" && netx.IsLoopbackHost(issuer.Hostname())
	if issuer.Scheme != "https" && !isLocalHTTP {
		return fmt.Errorf("--oidc-issuer %s must use https off loopback", o.Issuer)
	}
	return nil
}

// Probe fetches the issuer's metadata.
func (o Options) Probe(ctx context.Context) error {
	_, err := discover(ctx, o.Issuer)
	return err
}

// Verifier turns the issuer's tokens into identities. It does not contact the issuer until it needs a key, and it is
// safe for concurrent use.
type Verifier struct {
	options Options
	engine  *conductor.Engine
	keys    keyCache
}

// New returns a verifier. Audience must be set.
func New(options Options, engine *conductor.Engine, log *slog.Logger) (*Verifier, error) {
	if options.Role != "" {
		if _, err := engine.Role(options.Role); err != nil {
			return nil, fmt.Errorf("--oidc-role: %w", err)
		}
	}
	return &Verifier{
		options: options, engine: engine,
		keys: keyCache{issuer: options.Issuer, audience: options.Audience, log: log},
	}, nil
}

// IsJWT reports whether a token has the form of a JWT, which the server's own tokens never have.
func IsJWT(token string) bool { return strings.Count(token, ".") == 2 }

// Identify checks a token's signature, issuer, audience and times, and returns its identity.
func (v *Verifier) Identify(ctx context.Context, token string) (conductor.Identity, error) {
	verified, err := v.keys.verify(ctx, token)
	var claims json.RawMessage
	if err == nil {
		err = verified.Claims(&claims)
	}
	switch _, expired := errors.AsType[*goidc.TokenExpiredError](err); {
	case errors.Is(err, errNoKeys):
		return conductor.Identity{}, conductor.Refuse(conductor.Unavailable,
			"Try again; the server's log has the cause.", "the token's issuer cannot be reached")
	case expired:
		return conductor.Identity{}, conductor.Refuse(conductor.PermissionDenied,
			"Get a new one from the issuer.", "the token has expired")
	case err != nil:
		hint := "Get one from " + v.options.Issuer + " for the audience " + v.options.Audience + "."
		return conductor.Identity{}, conductor.Refuse(conductor.PermissionDenied,
			hint, "the token is not valid here (%.200s)", err)
	}
	return v.identity(string(claims))
}

// identity builds an identity from the claims of a verified token.
func (v *Verifier) identity(claims string) (who conductor.Identity, err error) {
	o := v.options
	names, workspaces := claimValues(claims, o.NameClaim, nil), claimValues(claims, o.WorkspacesClaim, o.Workspaces)
	// The claim may also list roles of other services, so the first one that this server knows is used.
	roles := slices.DeleteFunc(claimValues(claims, o.RoleClaim, []string{o.Role}), func(name string) bool {
		_, unknown := v.engine.Role(name)
		return unknown != nil
	})
	for _, claim := range []struct {
		name, gives string
		values      []string
	}{
		{o.NameClaim, "name", names},
		{o.RoleClaim, "role that this server knows", roles},
		{o.WorkspacesClaim, "workspace", workspaces},
	} {
		if len(claim.values) == 0 {
			return who, conductor.Refuse(conductor.PermissionDenied, "Ask whoever runs the issuer to add it.",
				"the token's claim %q gives no %s", claim.name, claim.gives)
		}
	}
	who = conductor.Identity{Agent: AgentPrefix + names[0], Workspaces: workspaces}
	if who.Role, err = v.engine.Role(roles[0]); err != nil {
		return who, err
	}
	if _, err := v.engine.Session(who, ""); err != nil {
		cause := conductor.RefusalOf(err)
		return who, conductor.Refuse(conductor.PermissionDenied, cause.Hint,
			"the token's claims give no identity: %s", cause.Message)
	}
	return who, nil
}

// claimValues returns the string or strings in a claim, or fallback if the claim is missing. The name is tried as one
// key before it is tried as a dotted path, because many claim names are URLs.
func claimValues(claims, name string, fallback []string) []string {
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
