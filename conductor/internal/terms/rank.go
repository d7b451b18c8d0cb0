package terms

import (
	"cmp"
	"maps"
	"math"
	"slices"
)

// MaxCandidates is how many nodes one look-up reads. A look-up that has more matches is called common.
const MaxCandidates = 1000

// Index gives access to one workspace's nodes, which are numbered from 0 in order of creation.
type Index struct {
	Size int64
	// First returns, for each condition, the lowest numbers that match it, in ascending order and up to limit.
	First func(conditions []Match, limit int) ([][]int64, error)
}

// lookup is one condition with the nodes that are known to match it.
type lookup struct {
	match Match
	// hits holds node numbers in ascending order.
	hits []int64
	// common is set if there are more matches than MaxCandidates, so that hits may be incomplete.
	common bool
	// matches is the number of matching nodes. It is an estimate if common is set.
	matches float64
}

// Rank returns the numbers of the nodes that match any part of the query, best first. It reads a limited number of
// nodes for each word, however large the graph is, and bounded reports whether it may have missed some for that reason.
func (x Index) Rank(q Query) (numbers []int64, bounded bool, err error) {
	id, name := &lookup{match: q.ID}, &lookup{match: q.Name}
	words := make([]*lookup, len(q.Words))
	for i, word := range q.Words {
		words[i] = &lookup{match: word.Anywhere}
	}
	if err := x.run(append([]*lookup{id, name}, words...)); err != nil {
		return nil, false, err
	}
	inName, fragments := make([]*lookup, len(words)), make([]*lookup, len(words))
	for i, word := range q.Words {
		if len(words[i].hits) > 0 {
			inName[i] = &lookup{match: word.InName}
		}
		// If the query names a whole domain that exists, its words should not also match longer words.
		if word.Fragment != nil && (word.PartOf == i || len(words[word.PartOf].hits) == 0) {
			fragments[i] = &lookup{match: *word.Fragment}
		}
	}
	further := withoutNil(slices.Concat(inName, fragments))
	if err := x.run(further); err != nil {
		return nil, false, err
	}
	all := slices.Concat([]*lookup{id, name}, words, further)
	if err := x.intersect(all, words); err != nil {
		return nil, false, err
	}

	const exactID, exactName = 1e9, 1e6
	scores := map[int64]float64{}
	id.addScore(scores, exactID)
	name.addScore(scores, exactName)
	for i, word := range words {
		x.score(scores, word, inName[i], fragments[i])
	}
	numbers = slices.SortedFunc(maps.Keys(scores), func(a, b int64) int {
		return cmp.Or(cmp.Compare(scores[b], scores[a]), cmp.Compare(a, b))
	})
	return numbers, slices.ContainsFunc(all, func(l *lookup) bool { return l.common }), nil
}

func withoutNil(lookups []*lookup) []*lookup {
	return slices.DeleteFunc(lookups, func(l *lookup) bool { return l == nil })
}

// run fills in the hits of the look-ups.
func (x Index) run(lookups []*lookup) error {
	found, err := x.First(matchesOf(lookups), MaxCandidates+1)
	if err != nil {
		return err
	}
	for i, hits := range found {
		l := lookups[i]
		l.hits, l.matches = hits, float64(len(hits))
		if len(hits) > MaxCandidates {
			// Assume that the matches are as dense among the remaining nodes as among those up to the last hit.
			l.common = true
			l.matches = l.matches * float64(x.Size) / float64(hits[MaxCandidates]+1)
		}
	}
	return nil
}

func matchesOf(lookups []*lookup) []Match {
	matches := make([]Match, len(lookups))
	for i, l := range lookups {
		matches[i] = l.match
	}
	return matches
}

// intersect finds the further hits of common look-ups that matter most for the ranking. These are the nodes that a rare
// look-up also found, and the nodes that have the two rarest common words, the three rarest, and so on.
func (x Index) intersect(all, words []*lookup) error {
	rare := slices.DeleteFunc(slices.Clone(all), func(l *lookup) bool { return l.common || len(l.hits) == 0 })
	var conditions []Match
	var confirms [][]*lookup // a node that matches conditions[i] is a hit of each look-up in confirms[i]
	for _, l := range all {
		if !l.common {
			continue
		}
		// The hits of l are complete up to its last one, so only rare look-ups with later hits can add to them.
		beyond := slices.DeleteFunc(slices.Clone(rare), func(r *lookup) bool {
			return r.hits[len(r.hits)-1] <= l.hits[MaxCandidates]
		})
		if len(beyond) > 0 {
			conditions = append(conditions, All(l.match, Any(matchesOf(beyond)...)))
			confirms = append(confirms, []*lookup{l})
		}
	}
	common := slices.DeleteFunc(slices.Clone(words), func(l *lookup) bool { return !l.common })
	slices.SortStableFunc(common, func(a, b *lookup) int { return cmp.Compare(a.matches, b.matches) })
	for n := 2; n <= len(common); n++ {
		conditions = append(conditions, All(matchesOf(common[:n])...))
		confirms = append(confirms, common[:n])
	}
	found, err := x.First(conditions, 2*MaxCandidates)
	if err != nil {
		return err
	}
	for i, hits := range found {
		for _, l := range confirms[i] {
			l.hits = append(l.hits, hits...)
		}
	}
	for _, l := range all {
		slices.Sort(l.hits)
		l.hits = slices.Compact(l.hits)
	}
	return nil
}

// score adds one word's points to the nodes that have it. A rarer word is worth more. A match in a name earns half as
// much again, and a match only as a fragment earns half.
func (x Index) score(scores map[int64]float64, word, inName, fragment *lookup) {
	weight := func(matches float64) float64 { return 1 + math.Log(float64(x.Size+1)/max(matches, 1)) }
	word.addScore(scores, weight(word.matches))
	if inName != nil {
		inName.addScore(scores, weight(word.matches)/2)
	}
	if fragment != nil {
		fragment.hits = slices.DeleteFunc(fragment.hits, func(number int64) bool {
			_, whole := slices.BinarySearch(word.hits, number)
			return whole
		})
		fragment.addScore(scores, weight(max(word.matches, fragment.matches))/2)
	}
}

func (l *lookup) addScore(scores map[int64]float64, points float64) {
	for _, number := range l.hits {
		scores[number] += points
	}
}
