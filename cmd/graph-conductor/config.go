package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"graphconductor/internal/cli/doctor"
	"graphconductor/internal/cli/hosts"
	"graphconductor/internal/present/termtext"
)

func (a *app) hostConfig() *cobra.Command {
	var url string
	var toolsets []string
	cmd := &cobra.Command{
		Use:       "config HOST",
		Short:     "Print a ready config for an MCP host",
		ValidArgs: hosts.Names(),
		Long: "Print a config that starts this binary with the store, identity and toolset flags given here,\n" +
			"or with --url one that connects to a running server. The file to put it in is named on stderr.\n\n" +
			"HOST is one of " + strings.Join(hosts.Names(), ", ") + ".",
		Example: "  graph-conductor config claude-code > .mcp.json\n" +
			"  graph-conductor config cursor --workspace case-7 --role enrichment\n" +
			"  graph-conductor config vscode --url https://graph.example/mcp",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return fmt.Errorf("name one host: %s", strings.Join(hosts.Names(), ", "))
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			host, err := hosts.Find(args[0])
			if err != nil {
				return err
			}
			var config hosts.Config
			if url != "" {
				config, err = httpConfig(cmd, host, url)
			} else {
				config, err = a.stdioConfig(cmd, host, toolsets)
			}
			if err != nil {
				return err
			}
			_, err = fmt.Print(config.Text)
			for _, note := range config.Notes {
				fmt.Fprintln(os.Stderr, termtext.Safe(note))
			}
			return err
		},
	}
	cmd.Flags().StringVar(&url, "url", "", "connect to the server at this `URL`, instead of starting one")
	cmd.Flags().StringSliceVar(&toolsets, "toolsets", nil, "toolsets to serve (default graph)")
	return cmd
}

func httpConfig(cmd *cobra.Command, host hosts.Host, url string) (hosts.Config, error) {
	config, err := host.HTTP(url)
	if slices.ContainsFunc([]string{"agent", "role", "workspace", "toolsets"}, cmd.Flags().Changed) {
		config.Notes = append(config.Notes,
			"Warning: with --url the token decides the agent, role and workspaces, "+
				"and the server the toolsets. Those flags were left out.")
	}
	return config, err
}

func (a *app) stdioConfig(cmd *cobra.Command, host hosts.Host, toolsets []string) (hosts.Config, error) {
	setup := a.setup(host.Name, toolsets)
	if err := doctor.Validate(cmd.Context(), setup); err != nil {
		return hosts.Config{}, err
	}
	args, err := a.serveArguments(cmd, setup)
	if err != nil {
		return hosts.Config{}, err
	}
	binary, err := hosts.ExecutablePath()
	if err != nil {
		return hosts.Config{}, err
	}
	// URLs go in the environment, because they may hold passwords and any user can see a process's arguments.
	env := map[string]string{}
	for flag, url := range map[string]string{"postgres": a.postgres, "redis": a.redis, "neo4j": a.neo4jURL} {
		if url != "" {
			env[envVarOf(flag)] = url
		}
	}
	return host.Stdio(binary, args, env), nil
}

// serveArguments returns the arguments with which the host should start the server.
func (a *app) serveArguments(cmd *cobra.Command, setup doctor.Setup) ([]string, error) {
	if _, err := a.logger(); err != nil {
		return nil, err
	}
	args := []string{"serve", "--agent", setup.Identity.Agent, "--role", setup.Identity.Role.Name}
	for _, workspace := range a.workspaces {
		args = append(args, "--workspace", workspace)
	}
	if len(setup.Toolsets) > 0 {
		args = append(args, "--toolsets", strings.Join(setup.Toolsets, ","))
	}
	// Paths must be absolute, because a host starts the server in any working directory. A host may also drop
	// XDG_DATA_HOME, so a default data folder that comes from that variable is written out.
	for _, name := range []string{"data", "config"} {
		flag := cmd.Flag(name)
		movedDefault := name == "data" && a.postgres == "" && os.Getenv("XDG_DATA_HOME") != ""
		if !flag.Changed && !movedDefault {
			continue
		}
		if value := flag.Value.String(); value == "" || strings.Contains(value, "://") {
			return nil, fmt.Errorf("--%s is not a path: give it one, or leave it out", name)
		}
		path, err := filepath.Abs(flag.Value.String())
		if err != nil {
			return nil, err
		}
		args = append(args, "--"+name, path)
	}
	if cmd.Flags().Changed("log-level") {
		args = append(args, "--log-level", a.logLevel)
	}
	return args, nil
}
