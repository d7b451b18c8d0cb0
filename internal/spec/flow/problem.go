package flow

import (
	"fmt"
	"slices"
	"strings"

	"graphconductor/internal/spec/document"
)

// Problem is one finding. NodeIDs are the steps, transitions or triggers at fault.
type Problem struct {
	Code    string   `json:"code"`
	Message string   `json:"message"`
	NodeIDs []string `json:"nodeIds"`
}

// Validation is the verdict on a graph. Only errors keep it from being published.
type Validation struct {
	OK       bool      `json:"ok"`
	Errors   []Problem `json:"errors"`
	Warnings []Problem `json:"warnings"`
}

// maxProblems bounds each list; the rest show once these are mended.
const maxProblems = 100

type problems []Problem

func (p *problems) full() bool { return len(*p) >= maxProblems }

func (p *problems) add(code, message string, nodeIDs ...string) {
	if !p.full() && !slices.ContainsFunc(*p, func(known Problem) bool { return known.Message == message }) {
		*p = append(*p, Problem{code, message, orEmpty(nodeIDs)})
	}
}

// nearest spares the search for a name once nothing more is reported.
func (p *problems) nearest(name string, known []string) string {
	if p.full() {
		return ""
	}
	return document.Nearest(name, known)
}

// subject is the step, transition or trigger that a problem is about.
type subject struct {
	noun, id string
	index    int
}

func (p *problems) about(s subject, code, format string, args ...any) {
	if s.id == "" {
		p.add(code, document.Element(s.noun+"s", s.index)+": "+fmt.Sprintf(format, args...))
		return
	}
	p.add(code, s.noun+" "+document.Quote(s.id)+": "+fmt.Sprintf(format, args...), document.Truncate(s.id, longestID))
}

func (s Step) subject() subject       { return subject{noun: "step", id: s.ID} }
func (t Transition) subject() subject { return subject{noun: "transition", id: t.ID} }
func (t Trigger) subject() subject    { return subject{noun: "trigger", id: t.ID} }

func verdict(errors, warnings problems) Validation {
	return Validation{OK: len(errors) == 0, Errors: orEmpty(errors), Warnings: orEmpty(warnings)}
}

func oneOf(given string, allowed []string) string {
	if given == "" {
		return "is missing; use one of " + strings.Join(allowed, ", ")
	}
	return "is " + document.Quote(given) + "; use one of " + strings.Join(allowed, ", ")
}
