package policyfile

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// jsonLocator points at a field's name or a list's item, as config does.
func jsonLocator(text string) func(steps []string) Position {
	return func(steps []string) Position {
		offset := len(text) - len(strings.TrimLeft(text, " \t\r\n"))
		value := gjson.Parse(text[offset:])
		value.Index = offset
		for _, step := range steps {
			parent, index := value, 0
			value = gjson.Result{}
			parent.ForEach(func(name, child gjson.Result) bool {
				switch {
				case parent.IsObject() && name.Str == step:
					value, offset = child, name.Index
				case parent.IsArray() && strconv.Itoa(index) == step:
					value, offset = child, child.Index
				}
				index++
				return !value.Exists()
			})
		}
		return positionAt(text, offset)
	}
}

func positionAt(text string, offset int) Position {
	before := text[:offset]
	return Position{
		Line:   1 + strings.Count(before, "\n"),
		Column: 1 + utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:]),
	}
}
