package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/httpserver"
	"graphconductor/internal/mcpserver"
)

type serveFlags struct {
	address  string
	noAuth   bool
	toolsets []string
	http     httpserver.Options
}

func (a *app) serve() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use: "serve", Short: "Serve MCP over stdio, or over HTTP with --http", Args: cobra.NoArgs,
		Example: "  graph-conductor serve --agent dns-enricher --role enrichment\n  graph-conductor serve --http 127.0.0.1:8765",
		RunE: func(cmd *cobra.Command, _ []string) error {
			a.json = false // stdout is for the protocol, even when the start fails
			if f.noAuth && f.address == "" {
				return errors.New("--no-auth goes with --http; stdio needs no token")
			}
			if os.Getenv("GOGC") == "" {
				// The live heap is a few MiB, so the default would collect many times a second under load.
				debug.SetGCPercent(400)
			}
			engine, err := a.open(cmd.Context(), false)
			if err != nil && cmd.Context().Err() != nil {
				return nil // told to stop while starting
			} else if err != nil {
				return err
			}
			return cmp.Or(a.runServer(cmd.Context(), engine, f), engine.Close())
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.address, "http", "", "serve streamable HTTP at /mcp on this `address` instead of stdio")
	flags.BoolVar(&f.noAuth, "no-auth", false, "give HTTP callers the identity of --agent, --role and --workspace; loopback only")
	flags.StringSliceVar(&f.toolsets, "toolsets", []string{"graph"}, "toolsets to serve")
	flags.StringSliceVar(&f.http.AllowedHosts, "allowed-hosts", nil, "Host `names` to accept besides loopback ones")
	flags.StringSliceVar(&f.http.AllowedOrigins, "allowed-origins", nil, "web `origins` that may call the server, such as https://app.example")
	flags.Float64Var(&f.http.RateLimit, "rate-limit", 20_000, "HTTP requests a second for each agent; 0 for no limit")
	return cmd
}

func (a *app) runServer(ctx context.Context, engine *conductor.Engine, f serveFlags) error {
	who, err := a.identity(engine, "", "editor")
	if err != nil {
		return err
	}
	if err := checkIdentity(engine, who); err != nil {
		return err
	}
	log := slog.Default()
	mcp, err := mcpserver.New(engine, f.toolsets, log)
	if err != nil {
		return err
	}
	defer mcp.Close()
	defer func() {
		counters := engine.Counters()
		log.Info("stopped", "events", counters.Events, "commits", counters.Commits)
	}()
	if f.address == "" {
		log.Info("serving MCP on stdio", "role", who.Role.Name, "workspaces", who.Workspaces)
		signal.Ignore(syscall.SIGPIPE) // a host that dies ends the input, and that closes the store in order
		return mcp.ServeStdio(ctx, who, os.Stdin, os.Stdout)
	}
	if f.noAuth {
		f.http.NoAuth = &who
	} else if a.agentName != "" || a.role != "" || len(a.workspaces) > 0 {
		log.Warn("--agent, --role and --workspace do not limit HTTP callers without --no-auth: each token has its own")
	}
	server, err := httpserver.Listen(ctx, f.address, engine, mcp, f.http, log)
	if err != nil {
		return err
	}
	log.Info("serving MCP", "url", server.URL(), "tokens", !f.noAuth)
	return server.Serve(ctx)
}

// checkIdentity refuses bad flags at start-up rather than on each call.
func checkIdentity(engine *conductor.Engine, who conductor.Identity) error {
	who.Agent = cmp.Or(who.Agent, mcpserver.OSUser())
	for _, workspace := range who.Workspaces {
		if workspace == "*" {
			workspace = conductor.DefaultWorkspace
		}
		if _, err := engine.Session(who, workspace); err != nil {
			return err
		}
	}
	return nil
}
