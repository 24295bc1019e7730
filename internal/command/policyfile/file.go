// Package policyfile reads a policy from a JSON or YAML file, and ties each fault to its place there.
package policyfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"weir/config"
)

// A File is a policy's text, which has yet to be checked.
type File struct {
	Name string
	// JSON is what the filter is given: the text itself, or its YAML rewritten. Variables are left as they are.
	JSON []byte

	// locate finds the deepest of the steps that the text has.
	locate func(steps []string) Position
	isYAML bool
}

// A Position is a place in a file. Both counts start from 1.
type Position struct {
	Line   int `json:"line"`
	Column int `json:"column"`
}

// Read reads the file at path, which may be a pipe.
func Read(path string) (*File, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return ReadFrom(path, f)
}

// ReadFrom reads a file that is already open, such as standard input.
func ReadFrom(name string, text io.Reader) (*File, error) {
	data, err := io.ReadAll(io.LimitReader(text, config.MaxPolicyBytes+1))
	if err != nil {
		return nil, err
	}
	return Decode(name, data)
}

// Decode takes data as JSON or YAML. Its error is always [Faults].
func Decode(name string, data []byte) (*File, error) {
	if len(data) > config.MaxPolicyBytes {
		return nil, Faults{{File: name, Position: Position{1, 1}, Message: fmt.Sprintf("a policy may have %d bytes", config.MaxPolicyBytes)}}
	}
	text := config.DecodeText(data)
	if !isYAML(name, text) {
		return &File{Name: name, JSON: []byte(text), locate: jsonLocator(text)}, nil
	}
	file, fault := fromYAML(text)
	if fault != nil {
		fault.File = name
		return nil, Faults{*fault}
	}
	file.Name = name
	return file, nil
}

// isYAML goes by the name where it can, so that broken JSON gets JSON's messages.
func isYAML(name, text string) bool {
	text = strings.TrimSpace(text)
	switch extension := strings.ToLower(filepath.Ext(name)); {
	case text == "", extension == ".json":
		return false
	case extension == ".yaml", extension == ".yml":
		return true
	}
	return text[0] != '{'
}

// Parse checks and compiles the policy. Its error is always [Faults].
func (f *File) Parse(env config.Env) (*config.Policy, error) {
	policy, err := config.Parse(f.JSON, env)
	return policy, f.Place(err)
}

// Place turns the faults that config found in f.JSON into [Faults]. Other errors pass unchanged.
func (f *File) Place(err error) error {
	found, ok := errors.AsType[config.Faults](err)
	if !ok {
		return err
	}
	faults := make(Faults, len(found))
	for i, fault := range found {
		faults[i] = Fault{File: f.Name, Position: Position{fault.Line, fault.Column}, Path: fault.Path, Message: fault.Message}
		if f.isYAML {
			faults[i].Position = f.locate(fault.Steps)
		}
	}
	return faults
}

// Locate returns where a path of field names and list indexes stands, or else the nearest value around it.
func (f *File) Locate(steps ...string) Position { return f.locate(steps) }
