package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/adrg/xdg"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/cli/config"
	"graphconductor/internal/present/termtext"
	"graphconductor/internal/server/mcpserver"
)

// app holds the flags that all commands share.
type app struct {
	data, config    string
	postgres, redis string
	neo4jURL        string
	flowsintRedis   string
	agentName, role string
	workspaces      []string
	json            bool
	logLevel        string
}

func (a *app) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&a.data, "data", filepath.Join(xdg.DataHome, "graph-conductor"), "`folder` of the embedded store")
	flags.StringVar(&a.postgres, "postgres", "", "PostgreSQL `URL`, to use in place of the embedded store")
	flags.StringVar(&a.redis, "redis", "", "Redis `URL`, for published events, quicker wake-ups and shared rate limits")
	flags.StringVar(&a.neo4jURL, "neo4j", "", "Neo4j `URL`, to keep a copy of the graph there for Cypher")
	flags.StringVar(&a.flowsintRedis, "flowsint-redis", "",
		"`URL` of Flowsint's Redis, to have its open pages refresh (default: --redis)")
	flags.StringVar(&a.config, "config", "", "YAML `file` with custom roles")
	flags.StringSliceVar(&a.workspaces, "workspace", nil,
		"workspace `name`, made on first use; repeat it to hold several, or give '*' for all (default \"default\")")
	flags.StringVar(&a.agentName, "agent", "", "agent `name` (default: the MCP client's name, else the OS user)")
	flags.StringVar(&a.role, "role", "", "role `name` (default: editor for serve, else admin)")
	flags.BoolVar(&a.json, "json", false, "print JSON")
	flags.StringVar(&a.logLevel, "log-level", "info", "debug, info, warn or error; logs go to stderr")
}

func (a *app) logger() (*slog.Logger, error) {
	var level slog.Level
	if err := level.UnmarshalText([]byte(a.logLevel)); err != nil {
		return nil, fmt.Errorf("--log-level %q is not debug, info, warn or error", a.logLevel)
	}
	return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: level})), nil
}

// open opens the engine. A passive one does no background work.
func (a *app) open(ctx context.Context, passive bool) (*conductor.Engine, error) {
	log, err := a.logger()
	if err != nil {
		return nil, err
	}
	slog.SetDefault(log)
	if info, err := os.Stat(a.data); a.postgres == "" && err == nil && !info.IsDir() {
		return nil, fmt.Errorf("--data %s is a file: name a folder", a.data)
	}
	file, err := config.Load(a.config)
	if err != nil {
		return nil, err
	}
	return conductor.Open(ctx, conductor.Config{
		DataDir:          a.data,
		PostgresURL:      a.postgres,
		RedisURL:         a.redis,
		Neo4jURL:         a.neo4jURL,
		FlowsintRedisURL: a.flowsintRedis,
		Roles:            file.Roles,
		Passive:          passive,
	})
}

// requireStore fails if the data folder does not exist. Otherwise a mistyped --data would create an empty store,
// which would then be verified or backed up without an error.
func (a *app) requireStore(*cobra.Command, []string) error {
	if _, err := os.Stat(a.data); a.postgres == "" && errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("there is no store at %s: name its data folder with --data", a.data)
	}
	return nil
}

// identity builds an identity from --agent, --role and --workspace, using the defaults for flags that are not
// given.
func (a *app) identity(engine *conductor.Engine, defaultAgent, defaultRole string) (conductor.Identity, error) {
	role, err := engine.Role(cmp.Or(a.role, defaultRole))
	who := conductor.Identity{Agent: cmp.Or(a.agentName, defaultAgent), Role: role, Workspaces: a.workspaces}
	if len(who.Workspaces) == 0 {
		who.Workspaces = []string{conductor.DefaultWorkspace}
	}
	return who, err
}

// operator returns the identity of the person who runs the command: by default the OS user, as an admin.
func (a *app) operator(engine *conductor.Engine) (conductor.Identity, error) {
	return a.identity(engine, mcpserver.OSUser(), "admin")
}

// session returns the operator's session on the one workspace that the flags name.
func (a *app) session(engine *conductor.Engine) (*conductor.Session, error) {
	who, err := a.operator(engine)
	if err != nil {
		return nil, err
	}
	if len(who.Workspaces) > 1 || who.Workspaces[0] == "*" {
		return nil, errors.New("this command works on one workspace: name it with --workspace")
	}
	return engine.Session(who, "")
}

// runner is the type of a cobra command's RunE.
type runner = func(*cobra.Command, []string) error

// withEngine returns a runner that opens a passive engine, calls run, and closes the engine.
func (a *app) withEngine(run func(context.Context, *conductor.Engine, []string) error) runner {
	return func(cmd *cobra.Command, args []string) error {
		engine, err := a.open(cmd.Context(), true)
		if err != nil {
			return err
		}
		err = run(cmd.Context(), engine, args)
		return cmp.Or(err, engine.Close())
	}
}

// withSession is like withEngine, but gives run the operator's session on one workspace.
func (a *app) withSession(run func(context.Context, *conductor.Session, []string) error) runner {
	return a.withEngine(func(ctx context.Context, engine *conductor.Engine, args []string) error {
		session, err := a.session(engine)
		if err != nil {
			return err
		}
		return run(ctx, session, args)
	})
}

func printJSON(value any) error {
	_, err := fmt.Println(termtext.SafeJSON(jsonx.Encode(value)))
	return err
}

// printLine prints one line of formatted text, or value as JSON if --json is set.
func (a *app) printLine(value any, format string, args ...any) error {
	if a.json {
		return printJSON(value)
	}
	_, err := fmt.Println(termtext.Safe(fmt.Sprintf(format, args...)))
	return err
}

// printTable prints a table, or the text ifEmpty if there are no rows. If --json is set, it prints value as JSON
// instead.
func (a *app) printTable(value any, ifEmpty string, header []string, rows [][]any) error {
	if a.json || len(rows) == 0 {
		return a.printLine(value, "%s", ifEmpty)
	}
	return termtext.Table(os.Stdout, header, rows)
}

// addPageFlags adds --limit and --cursor to a command that lists things.
func addPageFlags(flags *pflag.FlagSet, page *conductor.Page) {
	flags.IntVar(&page.Limit, "limit", 100, "how many to list, at most 1000")
	flags.StringVar(&page.Cursor, "cursor", "", "continue an earlier list")
}

// printNextCursor tells the user on stderr how to get the next page, if there is one.
func (a *app) printNextCursor(cursor string) {
	if cursor != "" && !a.json {
		fmt.Fprintln(os.Stderr, "There is more: add --cursor", cursor)
	}
}
