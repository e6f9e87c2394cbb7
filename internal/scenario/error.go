package scenario

import (
	"fmt"
	"slices"
	"strings"
)

// Error holds every mistake that was found in a scenario.
type Error struct {
	Problems []Problem
}

// Problem is one mistake.
type Problem struct {
	Place string // "file:line", or "--set"
	Key   string // such as "workloads[0].size"; may be empty
	Cause string // what is wrong, and how to mend it

	line int
}

func (p Problem) String() string {
	parts := slices.DeleteFunc([]string{p.Place, p.Key, p.Cause}, func(part string) bool { return part == "" })
	return strings.Join(parts, ": ")
}

func (e *Error) Error() string {
	const shown = 20
	if len(e.Problems) == 1 {
		return e.Problems[0].String()
	}
	lines := []string{fmt.Sprintf("the scenario has %d mistakes:", len(e.Problems))}
	for _, problem := range e.Problems[:min(len(e.Problems), shown)] {
		lines = append(lines, problem.String())
	}
	if len(e.Problems) > shown {
		lines = append(lines, fmt.Sprintf("and %d more", len(e.Problems)-shown))
	}
	return strings.Join(lines, "\n")
}

// failure wraps an error that names its own place.
func failure(err error) *Error { return &Error{Problems: []Problem{{Cause: err.Error()}}} }
