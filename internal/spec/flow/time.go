package flow

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // a named zone must exist on every server

	"github.com/robfig/cron/v3"
)

const maxDuration = 366 * 24 * time.Hour

var isoDuration = regexp.MustCompile(`^P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?$`)

// Duration parses an ISO 8601 duration of whole days, hours, minutes and seconds, up to 366 days. It returns 0 for
// anything else.
func Duration(iso string) time.Duration {
	parts := isoDuration.FindStringSubmatch(strings.TrimSpace(iso))
	if parts == nil {
		return 0
	}
	var total time.Duration
	for i, unit := range []time.Duration{24 * time.Hour, time.Hour, time.Minute, time.Second} {
		count, err := strconv.ParseInt("0"+parts[i+1], 10, 64)
		if err != nil || count > int64((maxDuration-total)/unit) {
			return 0
		}
		total += time.Duration(count) * unit
	}
	return total
}

// NextTick returns the first time after the given one at which the trigger's Cron schedule fires. It returns the
// zero time if the schedule is invalid or never fires.
func (t Trigger) NextTick(after time.Time) time.Time {
	schedule, err := parseCron(t.Cron)
	if err != nil {
		return time.Time{}
	}
	if every, ok := schedule.(cron.ConstantDelaySchedule); ok {
		// Counted from a fixed origin, so that every server finds the same ticks.
		return after.UTC().Truncate(every.Delay).Add(every.Delay)
	}
	return schedule.Next(after.UTC())
}

var cronParser = cron.NewParser(
	cron.SecondOptional | cron.Minute | cron.Hour | cron.Dom | cron.Month | cron.Dow | cron.Descriptor)

const maxCronBytes = 256

// parseCron parses a schedule. It refuses input on which the cron library would panic, search for years, or round
// silently.
func parseCron(text string) (cron.Schedule, error) {
	fields := strings.Fields(text)
	switch {
	case len(fields) == 0:
		return nil, errors.New("it is missing")
	case len(text) > maxCronBytes:
		return nil, errors.New("it is too long")
	case len(fields) == 1 && strings.Contains(text, "TZ="):
		return nil, errors.New("a schedule must follow the zone")
	case strings.HasSuffix(fields[0], "TZ=Local"):
		return nil, errors.New("servers may differ in their local zone, so name one")
	}
	schedule, err := cronParser.Parse(strings.Join(fields, " "))
	switch s := schedule.(type) {
	case *cron.SpecSchedule:
		if min(s.Second, s.Minute, s.Hour, s.Dom, s.Month, s.Dow) == 0 {
			return nil, errors.New("a field is empty")
		}
	case cron.ConstantDelaySchedule:
		if written, _ := time.ParseDuration(fields[len(fields)-1]); written != s.Delay {
			return nil, errors.New("@every takes a positive whole number of seconds")
		}
	}
	return schedule, err
}
