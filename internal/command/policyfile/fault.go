package policyfile

import (
	"fmt"
	"strings"
)

// A Fault is an error or a warning at one position in a file.
type Fault struct {
	File string `json:"file"`
	Position
	// Path locates the value, as in rules[1].limit. It is empty for the file as a whole.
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

// Faults is all the errors in a file.
type Faults []Fault

func (f Faults) Error() string {
	lines := make([]string, len(f))
	for i, fault := range f {
		lines[i] = fault.Error()
	}
	return strings.Join(lines, "\n")
}
