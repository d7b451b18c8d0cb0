package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"

	"github.com/pkg/browser"
	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/internal/server/httpserver"
	"graphconductor/internal/server/service"
)

func (a *app) ui() *cobra.Command {
	var port uint16
	var noBrowser bool
	cmd := &cobra.Command{
		Use:   "ui",
		Short: "Open the console in a browser, signed in by a one-time link",
		Args:  cobra.NoArgs,
		RunE: a.withServer(func(ctx context.Context, engine *conductor.Engine) error {
			if len(a.workspaces) == 0 {
				a.workspaces = []string{conductor.DefaultWorkspace, "*"}
			}
			who, err := a.operator(engine)
			if err != nil {
				return err
			}
			if err := checkIdentity(engine, who); err != nil {
				return err
			}
			return serveConsole(ctx, engine, who, port, !noBrowser)
		}),
	}
	cmd.Flags().Uint16Var(&port, "port", 0, "loopback `port` (default: any free one)")
	cmd.Flags().BoolVar(&noBrowser, "no-browser", false, "only print the link")
	return cmd
}

func serveConsole(
	ctx context.Context, engine *conductor.Engine, who conductor.Identity, port uint16, openBrowser bool,
) error {
	// This command has no flags for the run cap or webhooks, so it leaves the layers' background work to servers.
	options := service.Options{Toolsets: service.Toolsets, Runs: runs.Config{Passive: true}}
	served, err := service.Open(ctx, engine, options)
	if err != nil {
		return err
	}
	defer served.Close()
	server, err := httpserver.Listen(ctx, fmt.Sprint("127.0.0.1:", port), served, httpserver.Options{}, slog.Default())
	if err != nil {
		return err
	}
	fmt.Fprintln(os.Stderr, "This link signs you in once. Ctrl-C stops the console.")
	fmt.Println(server.SignInLink(who))
	if openBrowser {
		go func(link string) { // some openers return only when the browser ends
			browser.Stdout, browser.Stderr = io.Discard, io.Discard
			if err := browser.OpenURL(link); err != nil {
				fmt.Fprintln(os.Stderr, "No browser could be started, so open the link yourself.")
			}
		}(server.SignInLink(who))
	}
	return server.Serve(ctx)
}
