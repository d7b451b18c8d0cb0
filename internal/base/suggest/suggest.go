// Package suggest finds the names that a misspelt one most likely meant.
package suggest

import (
	"cmp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// maxComparedBytes limits how much of a name is compared, because the edit distance takes quadratic time.
const maxComparedBytes = 64

// Nearest returns up to limit candidates, closest first. Letter case and separators do not count.
func Nearest(name string, candidates []string, limit int) []string {
	wanted := fold(name[:min(len(name), maxComparedBytes)])
	distances := make(map[string]int, len(candidates))
	for _, candidate := range candidates {
		folded := fold(candidate)
		distance := 2 * levenshtein.ComputeDistance(wanted, folded)
		if len(wanted) > 1 && (strings.Contains(folded, wanted) || strings.HasPrefix(wanted, folded)) {
			distance = min(distance, 3) // a partial name ranks between one edit and two
		}
		distances[candidate] = distance
	}
	ranked := slices.Clone(candidates)
	slices.SortStableFunc(ranked, func(a, b string) int { return cmp.Compare(distances[a], distances[b]) })
	return ranked[:min(limit, len(ranked))]
}

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

func fold(name string) string {
	return separators.Replace(strings.ToLower(name))
}
