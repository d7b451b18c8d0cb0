package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
)

func (a *app) compact() *cobra.Command {
	var before string
	var request conductor.CompactRequest
	cmd := &cobra.Command{
		Use:   "compact --before SEQ|TIME|AGE",
		Short: "Give up undo and time travel for old events, to save space",
		Args:  cobra.NoArgs,
		Example: "  graph-conductor compact --before 90d --dry-run\n" +
			"  graph-conductor compact --before 2026-01-01T00:00:00Z",
		PreRunE: func(cmd *cobra.Command, args []string) error {
			if err := parseBefore(before, &request); err != nil {
				return err
			}
			return a.requireStore(cmd, args)
		},
		RunE: a.withSession(func(ctx context.Context, session *conductor.Session, _ []string) error {
			done, err := session.Compact(ctx, request)
			switch {
			case err != nil:
				return err
			case done.DryRun:
				return a.printLine(done, "Dry run: this would compact %d more events of %s, up to seq %d.",
					done.Events, done.Workspace, done.CompactedSeq)
			}
			return a.printLine(done, "Compacted %d more events of %s, up to seq %d, and dropped %d old entity states.",
				done.Events, done.Workspace, done.CompactedSeq, done.Images)
		}),
	}
	cmd.Flags().StringVar(&before, "before", "", "a seq, an RFC 3339 time, a date in UTC, or an age such as 90d or 12h")
	cmd.Flags().BoolVar(&request.DryRun, "dry-run", false, "only count the events")
	return cmd
}

// parseBefore reads the value of --before as a seq, a time or date, or an age, in that order.
func parseBefore(text string, into *conductor.CompactRequest) error {
	if seq, err := strconv.ParseInt(text, 10, 64); err == nil {
		into.BeforeSeq = seq
		return nil
	}
	for _, layout := range []string{time.RFC3339Nano, time.DateOnly} {
		if at, err := time.Parse(layout, text); err == nil {
			into.BeforeTime = at
			return nil
		}
	}
	var old age
	if old.Set(text) != nil {
		return fmt.Errorf("--before %q is not a seq, time or age: use 1200, 2026-01-31T09:30:00Z or 90d", text)
	}
	into.BeforeTime = time.Now().Add(-time.Duration(old))
	return nil
}

// age is a flag value for a duration. Unlike time.Duration, it also accepts days, as in "90d".
type age time.Duration

func (a *age) Type() string   { return "age" }
func (a *age) String() string { return time.Duration(*a).String() }

func (a *age) Set(text string) error {
	unit := time.Duration(1)
	if days, inDays := strings.CutSuffix(text, "d"); inDays && !strings.ContainsAny(days, "hms") {
		text, unit = days+"h", 24
	}
	const maxAge = 100 * 365 * 24 * time.Hour
	parsed, err := time.ParseDuration(text)
	if err != nil || parsed < 0 || parsed > maxAge/unit {
		return errors.New("use a duration such as 90d or 12h, of at most 100 years")
	}
	*a = age(parsed * unit)
	return nil
}
