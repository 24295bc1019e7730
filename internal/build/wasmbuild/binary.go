package wasmbuild

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

// This file reads as much of WebAssembly's binary format as Go's linker writes. Anything else is an error, not a guess.

const preamble = "\x00asm\x01\x00\x00\x00"

const (
	typeSection     = 1
	importSection   = 2
	functionSection = 3
	exportSection   = 7
	codeSection     = 10
)

const (
	opCall     = 0x10
	opDrop     = 0x1a
	opI32Const = 0x41

	noResult = 0x40 // the type of a block
)

// An Import names a function that the host must supply.
type Import struct{ Module, Name string }

// Imports returns the functions that a module imports.
func Imports(module []byte) ([]Import, error) {
	_, imports, err := splitWithImports(module)
	return imports, err
}

func splitWithImports(module []byte) ([]section, []Import, error) {
	sections, err := splitSections(module)
	if err != nil {
		return nil, nil, err
	}
	imports, err := importedFunctions(sections)
	return sections, imports, err
}

type section struct {
	id      byte
	content []byte
}

func splitSections(module []byte) ([]section, error) {
	rest, ok := bytes.CutPrefix(module, []byte(preamble))
	if !ok {
		return nil, errors.New("it is not WebAssembly version 1")
	}
	var sections []section
	r := &reader{rest: rest}
	for len(r.rest) > 0 {
		sections = append(sections, section{id: r.byte(), content: r.sized()})
	}
	return sections, r.err
}

func joinSections(sections []section) []byte {
	module := []byte(preamble)
	for _, s := range sections {
		module = appendSized(append(module, s.id), s.content)
	}
	return module
}

func appendSized(out, content []byte) []byte {
	return append(binary.AppendUvarint(out, uint64(len(content))), content...)
}

// cutCount splits a section into the number of its entries, and the entries.
func cutCount(content []byte) (count uint64, entries []byte) {
	r := &reader{rest: content}
	count = r.uint()
	return count, r.rest
}

func appendEntry(content, entry []byte) []byte {
	count, entries := cutCount(content)
	return slices.Concat(binary.AppendUvarint(nil, count+1), entries, entry)
}

// importedFunctions returns the imports in order, so that an import's index is its function index.
func importedFunctions(sections []section) ([]Import, error) {
	var imports []Import
	for _, s := range sections {
		if s.id != importSection {
			continue
		}
		r := &reader{rest: s.content}
		for n := r.uint(); n > 0 && r.err == nil; n-- {
			imported := Import{Module: string(r.sized()), Name: string(r.sized())}
			if kind := r.byte(); kind != 0 {
				return nil, fmt.Errorf("import %s.%s is not a function", imported.Module, imported.Name)
			}
			r.uint() // its type
			imports = append(imports, imported)
		}
		if r.err != nil {
			return nil, r.err
		}
	}
	return imports, nil
}

func exportedNames(sections []section) ([]string, error) {
	var names []string
	for _, s := range sections {
		if s.id != exportSection {
			continue
		}
		r := &reader{rest: s.content}
		for n := r.uint(); n > 0 && r.err == nil; n-- {
			names = append(names, string(r.sized()))
			r.skipNumbers(2) // its kind and index
		}
		if r.err != nil {
			return nil, r.err
		}
	}
	return names, nil
}

// editBodies returns a code section in which edit has rewritten the instructions of each function.
func editBodies(code []byte, edit func(instructions [][]byte) []byte) ([]byte, error) {
	section := &reader{rest: code}
	bodies := section.uint()
	edited := binary.AppendUvarint(nil, bodies)
	var instructions [][]byte
	for i := uint64(0); i < bodies && section.err == nil; i++ {
		r := &reader{rest: section.sized()}
		locals := r.locals()
		for instructions = instructions[:0]; len(r.rest) > 0; {
			instructions = append(instructions, r.instruction())
		}
		if r.err != nil && section.err == nil {
			return nil, fmt.Errorf("function body %d: %w", i, r.err)
		}
		edited = appendSized(edited, slices.Concat(locals, edit(instructions)))
	}
	return edited, section.err
}

// A reader consumes bytes. After its first error it is empty and returns zeros.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
	r.rest = nil
}

func (r *reader) take(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		r.fail(io.ErrUnexpectedEOF)
		return nil
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reader) byte() byte {
	if taken := r.take(1); taken != nil {
		return taken[0]
	}
	return 0
}

func (r *reader) uint() uint64 {
	value, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.fail(io.ErrUnexpectedEOF)
		return 0
	}
	r.rest = r.rest[n:]
	return value
}

func (r *reader) sized() []byte { return r.take(r.uint()) }

// skipNumbers passes over n LEB128 numbers, signed or not.
func (r *reader) skipNumbers(n uint64) {
	for n > 0 && r.err == nil {
		if r.byte() < 0x80 {
			n--
		}
	}
}

// locals consumes and returns the declarations at the start of a function's body.
func (r *reader) locals() []byte {
	start := r.rest
	r.skipNumbers(2 * r.uint()) // a count and a type for each
	return start[:len(start)-len(r.rest)]
}

// instruction consumes and returns one opcode with its immediates.
func (r *reader) instruction() []byte {
	start := r.rest
	switch op := r.byte(); {
	case op <= 0x01, op == 0x05, op == 0x0b, op == 0x0f, op == opDrop, op == 0x1b, 0x45 <= op && op <= 0xc4:
		// unreachable, nop, else, end, return, drop, select and arithmetic have no immediates.
	case op <= 0x04, op == 0x0c, op == 0x0d, op == opCall, 0x20 <= op && op <= 0x24, 0x3f <= op && op <= 0x42:
		r.skipNumbers(1) // blocks, branches, call, variables, memory size and growth, integer constants
	case op == 0x11, 0x28 <= op && op <= 0x3e:
		r.skipNumbers(2) // call_indirect, loads and stores
	case op == 0x0e:
		r.skipNumbers(r.uint() + 1) // br_table
	case op == 0x43:
		r.take(4) // f32.const
	case op == 0x44:
		r.take(8) // f64.const
	case op == 0xfc:
		r.skipExtended()
	default:
		r.fail(fmt.Errorf("unknown opcode %#02x", op))
	}
	return start[:len(start)-len(r.rest)]
}

func (r *reader) skipExtended() {
	switch op := r.uint(); {
	case op <= 7: // saturating conversions
	case op == 10:
		r.skipNumbers(2) // memory.copy
	case op == 11:
		r.skipNumbers(1) // memory.fill
	default:
		r.fail(fmt.Errorf("unknown opcode 0xfc %d", op))
	}
}
