package policyfile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func load(name, text string) error {
	file, err := Decode(name, []byte(text))
	if err == nil {
		_, err = file.Parse(nil)
	}
	return err
}

func TestYAMLBecomesTheJSONThatItMeans(t *testing.T) {
	for text, want := range map[string]string{
		"b: 1\na: [x, 2.5, True, ~]":            `{"b":1,"a":["x",2.5,true,null]}`,
		"a: [010, 0x10, 1_000, no, 2026-01-02]": `{"a":["010","0x10","1_000","no","2026-01-02"]}`,
		"a: ${A:-<é>}\n401: |\n  \"x\"\n":       `{"a":"${A:-<é>}","401":"\"x\"\n"}`,
		"a: &x {k: 1, l: 2}\nb: {<<: *x, k: 3}": `{"a":{"k":1,"l":2},"b":{"k":3,"l":2}}`,
		"---\n# note\na: {}\n---\n":             `{"a":{}}`,
	} {
		utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		for _, saved := range []string{text, "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n"), utf16} {
			file, err := Decode("policy", []byte(saved))
			if err != nil {
				t.Fatalf("%q: %v", saved, err)
			}
			var got bytes.Buffer
			if err := json.Compact(&got, file.JSON); err != nil || got.String() != want {
				t.Errorf("%q: got %s, want %s", saved, file.JSON, want)
			}
		}
	}
}

func TestErrorsHaveTheirPositionInTheFileAsWritten(t *testing.T) {
	bomb := "a0: &a0 [" + strings.Repeat("x", 1000) + "]\n"
	for i := range 20 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d, *a%[2]d]\n", i+1, i)
	}
	for _, c := range []struct{ name, text, want string }{
		{"p.json", "{\"rules\": [\n {\"name\": \"é\", \"limt\": 1}]}", "p.json:2:16: rules[0].limt: unknown field"},
		{"p", `{"rules": [],}`, "p:1:13: JSON allows no comma"},
		{"p.yaml", "", "p.yaml:1:1: the text is empty"},
		{"p.yaml", "# nothing", "p.yaml:1:1: the text is empty"},
		{"p.yaml", "rules:\n- name: a\n  limit: [1/s, 2/x]", "p.yaml:3:16: rules[0].limit[1]: want a duration"},
		{"p.yaml", "rules:\n  - name: a", "p.yaml:2:5: rules[0].limit: required"},
		{"p.yaml", "rules: []\nhash: all\nhash: none", "p.yaml:3:1: hash: repeated field"},
		{"p.yaml", "rules:\n- &a {name: a, limit: x}\n- {<<: *a, name: b}", "p.yaml:2:16: rules[1].limit:"},
		{"p.yaml", "rules:\n\t- name: a", "indent YAML with spaces"},
		{"p.yaml", "rules:\n- match: */auth/*", "put a pattern or a variable in quotes"},
		{"p.yaml", "rules: []\n---\nrules: []", "p.yaml:3:1: a second YAML document"},
		{"p.yaml", "rules: []\nsecret: caf\xe9", "p.yaml:2:12: the text is not UTF-8"},
		{"p.yaml", "rules: []\nsecret: !abc", "p.yaml:2:9: the tag !abc is not supported"},
		{"p.yaml", "rules: &a [*a]", "nested more than 32 deep"},
		{"p.yaml", "rules: &a {<<: *a}", "<< may nest"},
		{"p.yaml", "```yaml\nrules: []\n```", "remove the Markdown fence"},
		{"p.yaml", "hash:\u00a0all\nrules: []", "a no-break space"},
		{"p.yaml", bomb, "with its aliases written out"},
	} {
		if err := load(c.name, c.text); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.80q: got %v, want %s", c.text, err, c.want)
		}
	}
}
