package policyfile

import (
	"fmt"
	"strings"
)

// A Fault is something to say about one place in a file.
type Fault struct {
	File string `json:"file"`
	Position
	// Path is such as rules[1].limit, or empty for the file as a whole.
	Path    string `json:"path"`
	Message string `json:"message"`
}

// Error has the form that editors and CI annotators know from compilers.
func (f Fault) Error() string {
	place := fmt.Sprintf("%s:%d:%d: ", f.File, f.Line, f.Column)
	if f.Path != "" {
		place += f.Path + ": "
	}
	return place + f.Message
}

// Faults is everything wrong with a file.
type Faults []Fault

func (f Faults) Error() string {
	lines := make([]string, len(f))
	for i, fault := range f {
		lines[i] = fault.Error()
	}
	return strings.Join(lines, "\n")
}
