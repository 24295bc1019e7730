package accesslog

import (
	"iter"
	"strings"

	"github.com/tidwall/gjson"
)

// dockerChunk is the length at which Docker cuts a line into several records.
const dockerChunk = 16 << 10

// unwrapDocker replaces each record of Docker's json-file with the line inside it. A long line comes whole in the
// place of its last record, and the others are blank, so that line numbers stay those of the file.
func unwrapDocker(lines iter.Seq2[string, error]) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		unfinished := map[bool]string{} // by whether the stream is stderr
		for line, err := range lines {
			if isDockerRecord(line) {
				text, isStderr := gjson.Get(line, "log").Str, gjson.Get(line, "stream").Str == "stderr"
				line = unfinished[isStderr] + text
				line, unfinished[isStderr] = line[:min(len(line), maxLine)], ""
				if len(text) >= dockerChunk && !strings.HasSuffix(text, "\n") {
					line, unfinished[isStderr] = "", line
				}
			}
			if !yield(strings.TrimSpace(line), err) {
				return
			}
		}
	}
}

// isDockerRecord is false for an object that has more than Docker's fields, which may be the request's own.
func isDockerRecord(line string) bool {
	if !strings.HasPrefix(line, "{") || !strings.Contains(line, `"log"`) || !gjson.Valid(line) {
		return false
	}
	onlyDockers := true
	gjson.Parse(line).ForEach(func(name, _ gjson.Result) bool {
		onlyDockers = name.Str == "log" || name.Str == "stream" || name.Str == "time" || name.Str == "attrs"
		return onlyDockers
	})
	return onlyDockers && gjson.Get(line, "log").Type == gjson.String
}
