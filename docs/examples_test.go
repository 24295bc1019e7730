// These tests check the manual against the code.
package docs_test

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"weir/config"
)

var (
	fencedBlock = regexp.MustCompile("(?ms)^ *```(\\w*)[^\n]*\n(.*?)^ *```$")
	codeSpan    = regexp.MustCompile("`[^`\n]*`")
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func glob(t *testing.T, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	if err != nil || len(paths) == 0 {
		t.Fatalf("nothing matches %s: %v", pattern, err)
	}
	return paths
}

func forEachPage(t *testing.T, test func(t *testing.T, path, text string)) {
	t.Helper()
	for _, path := range append(glob(t, "*.md"), "../README.md") {
		t.Run(filepath.Base(path), func(t *testing.T) { test(t, path, read(t, path)) })
	}
}

func withCommas(n int) string {
	text := strconv.Itoa(n)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// checkExample loads a policy or a route's configuration. Anything else, such as log lines, need only be JSON.
func checkExample(example string) error {
	has := func(field string) bool { return gjson.Get(example, field).Exists() }
	env := func(name string) (string, bool) {
		return map[string]string{"WEIR_SECRET": "example"}[name], name == "WEIR_SECRET"
	}
	switch {
	case has("inherit") || has("disabled"):
		policy, err := config.Parse([]byte(`{"rules": []}`), env)
		if err == nil {
			_, err = policy.ParseRoute([]byte(example))
		}
		return err
	case has("rules.0.name") || has("role"):
		_, err := config.Parse([]byte(example), env)
		return err
	}
	for decoder := json.NewDecoder(strings.NewReader(example)); ; {
		if err := decoder.Decode(new(json.RawMessage)); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func TestJSONExamplesLoad(t *testing.T) {
	examples := 0
	forEachPage(t, func(t *testing.T, _, text string) {
		for _, block := range fencedBlock.FindAllStringSubmatch(text, -1) {
			if language, example := block[1], block[2]; language == "json" {
				examples++
				if err := checkExample(example); err != nil {
					t.Errorf("%s\n%v", example, err)
				}
			}
		}
	})
	if examples == 0 {
		t.Error("no example was found")
	}
}

// anchors lists the names that GitHub gives a page's headings.
func anchors(text string) (names []string) {
	for _, match := range heading.FindAllStringSubmatch(fencedBlock.ReplaceAllString(text, ""), -1) {
		names = append(names, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return names
}

func TestRelativeLinksLeadSomewhere(t *testing.T) {
	forEachPage(t, func(t *testing.T, path, text string) {
		prose := codeSpan.ReplaceAllString(fencedBlock.ReplaceAllString(text, ""), "")
		for _, match := range link.FindAllStringSubmatch(prose, -1) {
			if strings.Contains(match[1], "://") {
				continue
			}
			file, anchor, hasAnchor := strings.Cut(match[1], "#")
			target := path
			if file != "" {
				target = filepath.Join(filepath.Dir(path), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", match[1], err)
			} else if hasAnchor && !slices.Contains(anchors(read(t, target)), anchor) {
				t.Errorf("%s: no such heading", match[1])
			}
		}
	})
}
