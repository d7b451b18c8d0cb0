package terms

import (
	"cmp"
	"maps"
	"math"
	"slices"
)

// Candidates is how many nodes one look-up contributes. A word with more is common.
const Candidates = 1000

// Index is one workspace's nodes, numbered from 0 in order of creation.
type Index struct {
	Size int64
	// First returns, for each condition, the lowest numbers that match, in order and at most limit.
	First func(conditions []Match, limit int) ([][]int64, error)
}

// A clue is one look-up and the nodes that are known to match it.
type clue struct {
	match Match
	hits  []int64
	// common says that there are more than hits.
	common bool
	// matches is exact, or estimated for a common clue.
	matches float64
}

// Rank returns the nodes that match any of the query, best first, and whether it had to leave some out.
// It reads a bounded number of nodes for each word, however large the graph is.
func (x Index) Rank(q Query) (numbers []int64, bounded bool, err error) {
	id, name := &clue{match: q.ID}, &clue{match: q.Name}
	words := make([]*clue, len(q.Words))
	for i, word := range q.Words {
		words[i] = &clue{match: word.Anywhere}
	}
	if err := x.look(append([]*clue{id, name}, words...)); err != nil {
		return nil, false, err
	}
	inName, fragments := make([]*clue, len(words)), make([]*clue, len(words))
	for i, word := range q.Words {
		if len(words[i].hits) > 0 {
			inName[i] = &clue{match: word.InName}
		}
		// Who names a whole domain that exists does not want every longer one.
		if word.Fragment != nil && (word.PartOf == i || len(words[word.PartOf].hits) == 0) {
			fragments[i] = &clue{match: *word.Fragment}
		}
	}
	further := present(slices.Concat(inName, fragments))
	if err := x.look(further); err != nil {
		return nil, false, err
	}
	all := slices.Concat([]*clue{id, name}, words, further)
	if err := x.cross(all, words); err != nil {
		return nil, false, err
	}

	const exactID, exactName = 1e9, 1e6
	scores := map[int64]float64{}
	id.award(scores, exactID)
	name.award(scores, exactName)
	for i, word := range words {
		x.score(scores, word, inName[i], fragments[i])
	}
	numbers = slices.SortedFunc(maps.Keys(scores), func(a, b int64) int { return cmp.Or(cmp.Compare(scores[b], scores[a]), cmp.Compare(a, b)) })
	return numbers, slices.ContainsFunc(all, func(c *clue) bool { return c.common }), nil
}

func present(clues []*clue) []*clue {
	return slices.DeleteFunc(clues, func(c *clue) bool { return c == nil })
}

func (x Index) look(clues []*clue) error {
	found, err := x.First(matchesOf(clues), Candidates+1)
	for i, hits := range found {
		c := clues[i]
		if c.hits, c.matches = hits, float64(len(hits)); len(hits) > Candidates {
			c.common, c.matches = true, c.matches*float64(x.Size)/float64(hits[Candidates]+1)
		}
	}
	return err
}

func matchesOf(clues []*clue) []Match {
	matches := make([]Match, len(clues))
	for i, c := range clues {
		matches[i] = c.match
	}
	return matches
}

// cross finds the hits of common clues that matter most: on nodes that a rare clue found, and on
// nodes that have the two rarest common words, the three rarest, and so on.
func (x Index) cross(all, words []*clue) error {
	rare := slices.DeleteFunc(slices.Clone(all), func(c *clue) bool { return c.common || len(c.hits) == 0 })
	var conditions []Match
	var proves [][]*clue
	for _, c := range all {
		if !c.common {
			continue
		}
		// Its hits are complete up to the last.
		beyond := slices.DeleteFunc(slices.Clone(rare), func(r *clue) bool { return r.hits[len(r.hits)-1] <= c.hits[Candidates] })
		if len(beyond) > 0 {
			conditions, proves = append(conditions, All(c.match, Any(matchesOf(beyond)...))), append(proves, []*clue{c})
		}
	}
	common := slices.DeleteFunc(slices.Clone(words), func(c *clue) bool { return !c.common })
	slices.SortStableFunc(common, func(a, b *clue) int { return cmp.Compare(a.matches, b.matches) })
	for n := 2; n <= len(common); n++ {
		conditions, proves = append(conditions, All(matchesOf(common[:n])...)), append(proves, common[:n])
	}
	found, err := x.First(conditions, 2*Candidates)
	for i, hits := range found {
		for _, c := range proves[i] {
			c.hits = append(c.hits, hits...)
		}
	}
	for _, c := range all {
		slices.Sort(c.hits)
		c.hits = slices.Compact(c.hits)
	}
	return err
}

// score weighs a word by its rarity: half as much again in a name, and half as much as a fragment.
func (x Index) score(scores map[int64]float64, word, inName, fragment *clue) {
	weight := func(matches float64) float64 { return 1 + math.Log(float64(x.Size+1)/max(matches, 1)) }
	word.award(scores, weight(word.matches))
	if inName != nil {
		inName.award(scores, weight(word.matches)/2)
	}
	if fragment != nil {
		fragment.hits = slices.DeleteFunc(fragment.hits, func(number int64) bool {
			_, whole := slices.BinarySearch(word.hits, number)
			return whole
		})
		fragment.award(scores, weight(max(word.matches, fragment.matches))/2)
	}
}

func (c *clue) award(scores map[int64]float64, points float64) {
	for _, number := range c.hits {
		scores[number] += points
	}
}
