// Package doctor checks a configuration and its stores, and says how to fix each problem. It changes nothing.
package doctor

import (
	"context"
	"fmt"
	"io"
	"strings"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/finding"
	"graphconductor/internal/cli/config"
	"graphconductor/internal/present/termtext"
	"graphconductor/internal/server/httpserver"
	"graphconductor/internal/server/service"
)

// Setup is what serve would be started with.
type Setup struct {
	Stores     conductor.Config
	ConfigFile string
	Identity   conductor.Identity
	Toolsets   []string
	Runs       runs.Config
	// Address is empty for stdio.
	Address string
	HTTP    httpserver.Options
}

// Report is the outcome of all checks. It is OK unless one failed.
type Report struct {
	OK       bool         `json:"ok"`
	Findings finding.List `json:"findings"`
}

// Run runs every check. environment is in the form of os.Environ, and variables names the environment variables
// that the program reads.
func Run(ctx context.Context, setup Setup, environment, variables []string) Report {
	var found finding.List
	checkVariables(&found, environment, variables)
	if setup.Stores.DataDir == "" && setup.Stores.PostgresURL == "" {
		found.Fail("data folder", "Give --data a folder, or leave it out.", "--data is empty")
	}
	found = append(found, setup.diagnose(ctx)...)
	checkHTTP(ctx, &found, setup.Address, setup.HTTP)
	return Report{OK: found.Count(finding.Fail) == 0, Findings: found}
}

// Validate checks the config file, the identity and the toolsets, without opening a store.
func Validate(ctx context.Context, setup Setup) error {
	setup.Stores = conductor.Config{}
	for _, f := range setup.diagnose(ctx) {
		if f.Level == finding.Fail {
			return fmt.Errorf("%s\n%s", f.Message, f.Fix)
		}
	}
	return nil
}

func (s Setup) diagnose(ctx context.Context) (found finding.List) {
	file, err := config.Load(s.ConfigFile)
	s.Stores.Roles = file.Roles
	if err != nil {
		found.Fail("config file", "Correct the file, or its path in --config.", "%v", err)
	} else if s.ConfigFile != "" {
		found.OK("config file", "%s (roles: %d)", s.ConfigFile, len(file.Roles))
	}
	if err := (service.Options{Toolsets: s.Toolsets, Runs: s.Runs}).Check(); err != nil {
		found.Fail("toolsets", "Correct --toolsets, or the flag that is named.", "%v", err)
	} else {
		found.OK("toolsets", "%s", strings.Join(s.Toolsets, ", "))
	}
	s.checkDefaultRole(ctx, &found)
	return append(found, conductor.Diagnose(ctx, s.Stores, s.Identity)...)
}

// checkDefaultRole checks --oidc-role, the role for OIDC tokens without a role claim, by diagnosing an identity
// with that role.
func (s Setup) checkDefaultRole(ctx context.Context, found *finding.List) {
	if s.HTTP.OIDC.Role == "" {
		return
	}
	who := conductor.Identity{Agent: "oidc", Role: conductor.Role{Name: s.HTTP.OIDC.Role}}
	for _, f := range conductor.Diagnose(ctx, conductor.Config{Roles: s.Stores.Roles}, who) {
		if f.Check == "identity" && f.Level == finding.Fail {
			found.Fail("oidc", f.Fix, "--oidc-%s", f.Message)
		}
	}
}

// Print writes a line for each finding, with its fix below.
func (r Report) Print(out io.Writer) error {
	var rows [][]any
	for _, f := range r.Findings {
		rows = append(rows, []any{f.Level, f.Check, strings.Join(strings.Fields(f.Message), " ")})
		if f.Fix != "" {
			rows = append(rows, []any{"", "", "-> " + f.Fix})
		}
	}
	return termtext.Table(out, nil, rows)
}

// Err returns an error with the number of failed checks, or nil if none failed.
func (r Report) Err() error {
	if r.OK {
		return nil
	}
	return fmt.Errorf("%d of %d checks failed", r.Findings.Count(finding.Fail), len(r.Findings))
}
