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
	"graphconductor/internal/server/httpserver"
	"graphconductor/internal/server/mcpserver"
	"graphconductor/internal/server/service"
)

func (a *app) serve() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Serve MCP over stdio, or over HTTP with --http",
		Args:  cobra.NoArgs,
		Example: "  graph-conductor serve --agent dns-enricher --role enrichment\n" +
			"  graph-conductor serve --http 127.0.0.1:8765",
		PreRunE: func(*cobra.Command, []string) error {
			a.json = false // stdout is for the protocol, even when the start fails
			if f.noAuth && f.address == "" {
				return errors.New("--no-auth goes with --http; stdio needs no token")
			}
			return nil
		},
		RunE: a.withServer(func(ctx context.Context, engine *conductor.Engine) error {
			return a.runServer(ctx, engine, f)
		}),
	}
	f.add(cmd.Flags())
	return cmd
}

// withServer is like withEngine, for a command that runs until it is stopped. Its engine does background work.
func (a *app) withServer(run func(context.Context, *conductor.Engine) error) runner {
	return func(cmd *cobra.Command, _ []string) error {
		if os.Getenv("GOGC") == "" {
			// The live heap is a few MiB, so the default would collect many times a second under load.
			debug.SetGCPercent(400)
		}
		engine, err := a.open(cmd.Context(), false)
		if err != nil && cmd.Context().Err() != nil {
			return nil // interrupted during start-up
		}
		if err != nil {
			return err
		}
		err = run(cmd.Context(), engine)
		return cmp.Or(err, engine.Close())
	}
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
	served, err := service.Open(ctx, engine, f.serviceOptions())
	if err != nil {
		return err
	}
	defer served.Close()
	defer func() {
		counters := engine.Counters()
		log.Info("stopped", "events", counters.Events, "commits", counters.Commits)
	}()
	if f.address == "" {
		log.Info("serving MCP on stdio", "role", who.Role.Name, "workspaces", who.Workspaces)
		// If the host dies, SIGPIPE must not kill the process: the end of its input shuts it down cleanly.
		signal.Ignore(syscall.SIGPIPE)
		mcp := mcpserver.New(served, log)
		defer mcp.Close()
		return mcp.ServeStdio(ctx, who, os.Stdin, os.Stdout)
	}
	if f.noAuth {
		f.http.NoAuth = &who
	} else if a.agentName != "" || a.role != "" || len(a.workspaces) > 0 {
		log.Warn("--agent, --role and --workspace do not limit HTTP callers without --no-auth: each token has its own")
	}
	server, err := httpserver.Listen(ctx, f.address, served, f.http, log)
	if err != nil {
		return err
	}
	log.Info("serving MCP", "url", server.URL(), "console", server.ConsoleURL(), "tokens", !f.noAuth)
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
