package accesslog

import (
	"iter"
	"strings"

	"github.com/tidwall/gjson"
)

// dockerChunk is the length at which Docker cuts a line into several records.
const dockerChunk = 16 << 10

// unwrapDocker replaces each record of Docker's json-file with the line inside it.
// A line that Docker split is yielded whole at its last record. Its other records
// yield blank lines, so that line numbers still match the file.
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

// isDockerRecord is false for an object with fields that Docker does not write,
// because it may be a JSON access log line.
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
