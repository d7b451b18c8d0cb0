// Package suggest finds the names that a misspelt one most likely meant.
package suggest

import (
	"cmp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// longestCompared bounds the quadratic distance on oversized input.
const longestCompared = 64

// Nearest returns up to most candidates, closest first. Letter case and separators do not count.
func Nearest(name string, candidates []string, most int) []string {
	wanted := fold(name[:min(len(name), longestCompared)])
	distances := make(map[string]int, len(candidates))
	for _, candidate := range candidates {
		folded := fold(candidate)
		distance := 2 * levenshtein.ComputeDistance(wanted, folded)
		if len(wanted) > 1 && (strings.Contains(folded, wanted) || strings.HasPrefix(wanted, folded)) {
			distance = min(distance, 3)
		}
		distances[candidate] = distance
	}
	ranked := slices.Clone(candidates)
	slices.SortStableFunc(ranked, func(a, b string) int { return cmp.Compare(distances[a], distances[b]) })
	return ranked[:min(most, len(ranked))]
}

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

func fold(name string) string {
	return separators.Replace(strings.ToLower(name))
}
