package main

import (
	"strings"

	"github.com/spf13/pflag"

	"graphconductor/internal/server/httpserver"
	"graphconductor/internal/server/service"
)

// serveFlags holds the flags of serve. The doctor command takes the same ones.
type serveFlags struct {
	address string
	noAuth  bool
	http    httpserver.Options
	served  service.Options
	maxRuns int64
	flags   *pflag.FlagSet
}

// serviceOptions returns the options for the service. The cap on runs is set only if its flag was given, because 0
// removes the cap, while leaving the flag out keeps the stored one.
func (f *serveFlags) serviceOptions() service.Options {
	options := f.served
	if f.flags.Changed("max-concurrent-runs") {
		options.Runs.MaxConcurrent = &f.maxRuns
	}
	return options
}

func (f *serveFlags) addRuns(flags *pflag.FlagSet) {
	runs := &f.served.Runs
	flags.Int64Var(&f.maxRuns, "max-concurrent-runs", 0,
		"how many root runs of a workspace may be under way, on all servers; "+
			"0 for no cap (default: keep the current cap)")
	flags.StringVar(&runs.WebhookURL, "webhook-url", "",
		"`URL` to notify when a run ends, unless the run names its own")
	flags.StringSliceVar(&runs.WebhookSecrets, "webhook-secret", nil,
		"`secret` that signs webhooks, as whsec_BASE64; give two while you replace one")
	flags.StringSliceVar(&runs.WebhookAllow, "webhook-allow", nil,
		"`hosts`, addresses or ranges that webhooks may reach although they are not public")
	flags.DurationSliceVar(&runs.WebhookRetries, "webhook-retries", nil,
		"`pauses` between a webhook's attempts (default 2s,10s,2m,30m)")
}

func (f *serveFlags) add(flags *pflag.FlagSet) {
	f.flags = flags
	f.addRuns(flags)
	flags.StringVar(&f.address, "http", "",
		"serve MCP at /mcp, REST and the console on this `address` instead of stdio")
	flags.BoolVar(&f.noAuth, "no-auth", false,
		"give HTTP callers the identity of --agent, --role and --workspace; loopback only")
	flags.StringSliceVar(&f.served.Toolsets, "toolsets", []string{"graph"},
		"any of "+strings.Join(service.Toolsets, ", "))
	flags.StringSliceVar(&f.http.AllowedHosts, "allowed-hosts", nil, "Host `names` to accept besides loopback ones")
	flags.StringSliceVar(&f.http.AllowedOrigins, "allowed-origins", nil,
		"web `origins` that may call the server, such as https://app.example")
	flags.Float64Var(&f.http.RateLimit, "rate-limit", 20_000, "HTTP requests a second for each agent; 0 for no limit")
	flags.StringVar(&f.http.TLSCert, "tls-cert", "",
		"PEM `file` of the certificate chain, to serve HTTPS; read again when it changes")
	flags.StringVar(&f.http.TLSKey, "tls-key", "", "PEM `file` of its private key")
	flags.StringVar(&f.http.PublicURL, "public-url", "",
		"the `origin` at which callers reach the server, such as https://graph.example")
	issuer := &f.http.OIDC
	flags.StringVar(&issuer.Issuer, "oidc-issuer", "", "also accept the JWT access tokens of the issuer at this `URL`")
	flags.StringVar(&issuer.Audience, "oidc-audience", "",
		"the `audience` that those tokens must name (default: the public URL of /mcp)")
	flags.StringVar(&issuer.NameClaim, "oidc-name-claim", "sub", "`claim` that names the agent")
	flags.StringVar(&issuer.RoleClaim, "oidc-role-claim", "graph_conductor_role", "`claim` that names its role")
	flags.StringVar(&issuer.WorkspacesClaim, "oidc-workspaces-claim", "graph_conductor_workspaces",
		"`claim` that lists its workspaces")
	flags.StringVar(&issuer.Role, "oidc-role", "", "`role` of a token without that claim (default: refuse it)")
	flags.StringSliceVar(&issuer.Workspaces, "oidc-workspaces", nil,
		"`workspaces` of a token without that claim (default: refuse it)")
}
