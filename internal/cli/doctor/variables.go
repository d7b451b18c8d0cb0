package doctor

import (
	"regexp"
	"runtime"
	"slices"
	"strings"

	"graphconductor/internal/base/finding"
	"graphconductor/internal/base/suggest"
)

const prefix = "GRAPH_CONDUCTOR_"

var (
	looksLikeOurs = regexp.MustCompile(`(?i)^GRAPH[-_]?CONDUCTOR[-_]+(.+)`)
	// readByOthers matches the variables that host configs and the tests use, and that the program does not read.
	readByOthers = regexp.MustCompile(`^` + prefix + `(TOKEN|BINARY|TEST_.*)$`)
)

// checkVariables lists the environment variables that set flags, and warns of those that look misspelt. It never
// reports their values, which may be secret.
func checkVariables(found *finding.List, environment, known []string) {
	const check = "environment"
	var set, settings []string
	for _, name := range known {
		settings = append(settings, strings.TrimPrefix(name, prefix))
	}
	for _, variable := range slices.Sorted(slices.Values(environment)) {
		name, value, _ := strings.Cut(variable, "=")
		if runtime.GOOS == "windows" {
			name = strings.ToUpper(name)
		}
		switch match := looksLikeOurs.FindStringSubmatch(name); {
		case match == nil || value == "" || readByOthers.MatchString(name):
		case slices.Contains(known, name):
			set = append(set, name)
		default:
			nearest := prefix + suggest.Nearest(match[1], settings, 1)[0]
			found.Warn(check, "Rename it or unset it. The nearest name is "+nearest+".", "nothing reads %s", name)
		}
	}
	if len(set) > 0 {
		found.OK(check, "flags come from %s", strings.Join(set, ", "))
	}
}
