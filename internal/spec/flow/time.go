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

const longestDuration = 366 * 24 * time.Hour

var isoDuration = regexp.MustCompile(`^P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?$`)

// Duration reads whole days, hours, minutes and seconds in ISO 8601, up to 366 days. Anything else is 0.
func Duration(iso string) time.Duration {
	parts := isoDuration.FindStringSubmatch(strings.TrimSpace(iso))
	if parts == nil {
		return 0
	}
	var total time.Duration
	for i, unit := range []time.Duration{24 * time.Hour, time.Hour, time.Minute, time.Second} {
		count, err := strconv.ParseInt("0"+parts[i+1], 10, 64)
		if err != nil || count > int64((longestDuration-total)/unit) {
			return 0
		}
		total += time.Duration(count) * unit
	}
	return total
}

// NextTick is the first time after the given one at which the trigger's cron fires, or zero if never.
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

var cronParser = cron.NewParser(cron.SecondOptional | cron.Minute | cron.Hour | cron.Dom | cron.Month | cron.Dow | cron.Descriptor)

const longestCron = 256

// parseCron also refuses what the library would panic on, search for years, or silently round.
func parseCron(text string) (cron.Schedule, error) {
	fields := strings.Fields(text)
	switch {
	case len(fields) == 0:
		return nil, errors.New("it is missing")
	case len(text) > longestCron:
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
