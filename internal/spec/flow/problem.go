package flow

import (
	"fmt"
	"slices"
	"strings"

	"graphconductor/internal/spec/document"
)

// Problem is one error or warning about a graph.
type Problem struct {
	// Code identifies the kind of problem, such as "unreachable_step".
	Code string `json:"code"`
	// Message says what is wrong and how to correct it.
	Message string `json:"message"`
	// NodeIDs are the ids of the steps, transitions or triggers involved. It is empty if none is.
	NodeIDs []string `json:"nodeIds"`
}

// Validation is the result of checking a graph.
type Validation struct {
	// OK is true if there are no errors.
	OK bool `json:"ok"`
	// Errors are the problems that keep the graph from being published.
	Errors []Problem `json:"errors"`
	// Warnings are likely mistakes that do not keep the graph from being published.
	Warnings []Problem `json:"warnings"`
}

// maxProblems limits each list. Further problems are reported once these are fixed.
const maxProblems = 100

// problems is a list without duplicates, of at most maxProblems entries.
type problems []Problem

func (p *problems) full() bool { return len(*p) >= maxProblems }

func (p *problems) add(code, message string, nodeIDs ...string) {
	if !p.full() && !slices.ContainsFunc(*p, func(known Problem) bool { return known.Message == message }) {
		*p = append(*p, Problem{code, message, orEmpty(nodeIDs)})
	}
}

// nearest is document.Nearest, but skips the search if the list is full and the message would be dropped.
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

// addFor adds a problem whose message starts by naming its subject, by id or else by index.
func (p *problems) addFor(s subject, code, format string, args ...any) {
	if s.id == "" {
		p.add(code, document.ElementPath(s.noun+"s", s.index)+": "+fmt.Sprintf(format, args...))
		return
	}
	p.add(code, s.noun+" "+document.Quote(s.id)+": "+fmt.Sprintf(format, args...), document.Truncate(s.id, maxIDBytes))
}

func (s Step) subject() subject       { return subject{noun: "step", id: s.ID} }
func (t Transition) subject() subject { return subject{noun: "transition", id: t.ID} }
func (t Trigger) subject() subject    { return subject{noun: "trigger", id: t.ID} }

func newValidation(errors, warnings problems) Validation {
	return Validation{OK: len(errors) == 0, Errors: orEmpty(errors), Warnings: orEmpty(warnings)}
}

// oneOf words the problem with a value that is not among the allowed ones.
func oneOf(given string, allowed []string) string {
	if given == "" {
		return "is missing; use one of " + strings.Join(allowed, ", ")
	}
	return "is " + document.Quote(given) + "; use one of " + strings.Join(allowed, ", ")
}
