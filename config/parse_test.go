package config_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"weir/config"
	"weir/limiter"
)

func variables(name string) (string, bool) {
	value, ok := map[string]string{"N": "7", "EMPTY": "", "LIST": `["1/s", "2/m"]`, "SNEAKY": "${N}"}[name]
	return value, ok
}

func withRule(fields string) string { return `{"rules": [{"name": "r", ` + fields + `}]}` }

func mustLoad(t testing.TB, text string) *config.Policy {
	t.Helper()
	policy, err := config.Parse([]byte(text), variables)
	if err != nil {
		t.Fatalf("%.200s: %v", text, err)
	}
	return policy
}

func TestErrorsNameTheirPathAndCause(t *testing.T) {
	for text, want := range map[string]string{
		``:                          `line 1, column 1: the text is empty; want an object with "rules"`,
		`[]`:                        `line 1, column 1: want an object, got a list`,
		`{}`:                        `rules: required`,
		"{\n  \"rules\": [],\n}":    `line 2, column 14: JSON allows no comma after the last item`,
		"{ // all\n}":               `line 1, column 3: JSON has no comments; use a "description" field`,
		`{“rules”: []}`:             `line 1, column 2: want a field name in double quotes, got “; JSON needs plain double quotes (")`,
		`{"rules": ${R}}`:           `line 1, column 11: a variable must stand inside a string, as in "${NAME}"`,
		`{"exempt": "~\d"}`:         `line 1, column 14: unknown escape in a string; a backslash is written \\`,
		"{\"description\":\"\xe9\"": `line 1, column 17: the text is not UTF-8; save it as UTF-8`,
		strings.Repeat("[", 99):     `line 1, column 34: nested more than 32 deep`,

		`{"rules": [], "rules": []}`:                     `rules: repeated field`,
		`{"role": "redis_bridge", "rules": []}`:          `rules: the bridge takes no other field`,
		`{"rules": [], "store": {"type": "reddis"}}`:     `store.type: want one of "local", "redis", "webdis", got "reddis", did you mean "redis"?`,
		`{"rules": [], "store": {"prefix": "{a}"}}`:      `store.prefix: want up to 64 letters, digits and _ . - : /, got "{a}"`,
		`{"rules": [], "exempt": [{}]}`:                  `exempt[0]: want "match" or "when", or every request would be exempt`,
		`{"rules": [], "responses": {"body": "{lmit}"}}`: `responses.body: unknown placeholder {lmit}, did you mean "limit"?`,

		withRule(`"limit": "5/m", "limt": 1`):                  `rules[0].limt: unknown field, did you mean "limit"?`,
		withRule(`"limit": "5 / 1M"`):                          `rules[0].limit: "1M": "M" could be minutes or months; write "m" or "month"`,
		withRule(`"limit": "1,000/m"`):                         `rules[0].limit: "1,000/m": give each count its window, and write it without thousands separators`,
		withRule(`"limit": "0/m"`):                             `rules[0].limit: want a positive count, got "0/m"; "unlimited" turns a limit off, and "deny" refuses everything`,
		withRule(`"limit": 5`):                                 `rules[0].limit: want a count with its window, such as "5/1m"`,
		withRule(`"limit": ["1/60s", "2/m"]`):                  `rules[0].limit: two windows have the length 1m`,
		withRule(`"limit": "${UNSET}"`):                        `rules[0].limit: the variable UNSET is not set, and has no default`,
		withRule(`"limit": "${SNEAKY}/m"`):                     `rules[0].limit: want a limit such as "100/1m" or "unlimited", got "${N}/m"`,
		withRule(`"limit": "5/m", "burst": 2`):                 `rules[0].burst: only token_bucket and leaky_bucket have a burst`,
		withRule(`"limit": "5/m", "block": 60`):                `rules[0].block: want a duration with its unit, such as "30s", got 60`,
		withRule(`"limit": "5/m", "key": "path:id"`):           `rules[0].key: no pattern in "match" or "routes" has {id}`,
		withRule(`"limit": "5/m", "match": []`):                `rules[0].match: the list is empty`,
		withRule(`"limit": "5/m", "routes": {"/a": -1}`):       `rules[0].routes["/a"]: want a limit such as "100/1m" or "unlimited", got "-1"`,
		withRule(`"limit": "5/m", "when": {"ip": "10/8"}`):     `rules[0].when.ip: want an address or a CIDR range such as "10.0.0.0/8", got "10/8"`,
		withRule(`"limit": "5/m", "algorithm": "concurrency"`): `rules[0].limit: a concurrency limit is a number, with no window`,
	} {
		if _, err := config.Parse([]byte(text), variables); err == nil || err.Error() != want {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestEveryErrorIsListedInOrderWithItsPosition(t *testing.T) {
	_, err := config.Parse([]byte("\uFEFF\r\n{\"rules\": [\r\n  {\"name\": \"é\", \"limit\": true}],\r\n \"hash\": 1}"), nil)
	var faults config.Faults
	errors.As(err, &faults)
	var got []string
	for _, f := range faults {
		got = append(got, fmt.Sprint(f.Steps, f.Line, f.Column))
	}
	if want := []string{"[rules 0 name] 3 4", "[rules 0 limit] 3 17", "[hash] 4 2"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestLimitsAsPeopleWriteThem(t *testing.T) {
	for want, spellings := range map[string][]string{
		"[7/1m]": {
			`"7/1m"`, `"7/m"`, `" 7 / 1m "`, `"7/60s"`, `"7/Min"`, `"7/1 minute"`, `"7 per minute"`, `["7/m"]`, "\"7\u00a0/\u00a0m\"",
			`"${N}/m"`, `"${UNSET:-7/m}"`, `"${EMPTY:-${UNSET:-${N}}}/m"`,
		},
		"[7/90m]":     {`"7/1h30m"`, `"7/1.5H"`},
		"[7/month]":   {`"7/month"`, `"7 / 1 Month"`},
		"[1/1s 2/1m]": {`"${LIST}"`, `"1/s, 2/m"`},
		"[]":          {`"unlimited"`, `"Unlimited"`},
	} {
		for _, spelling := range spellings {
			if got := fmt.Sprint(mustLoad(t, withRule(`"limit": `+spelling)).Rules.All[0].Default.Quotas); got != want {
				t.Errorf("%s reads as %s, want %s", spelling, got, want)
			}
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const text = "{\n\t\"secret\": \"é\",\n\t\"rules\": [{\"name\": \"r\", \"limit\": \"5/m\"}]\n}\n"
	var little, big []byte
	for _, unit := range utf16.Encode([]rune("\uFEFF" + text)) {
		little, big = append(little, byte(unit), byte(unit>>8)), append(big, byte(unit>>8), byte(unit))
	}
	want := mustLoad(t, text)
	for _, saved := range []string{"\uFEFF" + text, strings.ReplaceAll(text, "\n", "\r\n"), string(little), string(big), string(little[2:])} {
		if got := mustLoad(t, saved); got.Secret != "é" || !reflect.DeepEqual(got.Rules, want.Rules) {
			t.Errorf("%q loads differently", saved)
		}
	}
}

func TestFieldsThatTheStoreDoesNotUseAreIgnored(t *testing.T) {
	got := mustLoad(t, `{"rules": [], "store": {"type": "${UNSET:-local}", "cluster": "${UNSET}", "timeout": 5}}`).Store
	if got.Type != config.LocalStore || got.Timeout != 100*limiter.Millisecond {
		t.Errorf("got %+v", got)
	}
}

func manyRules(n int) []byte {
	rules := make([]string, n)
	for i := range rules {
		rules[i] = fmt.Sprintf(`{"name": "r%d", "match": "GET /api/r%d/{id}", "key": "claim:sub|ip", "limit": "100/m"}`, i, i)
	}
	return []byte(`{"rules": [` + strings.Join(rules, ",") + `]}`)
}

func manyOverrides(n int) []byte {
	values := make([]string, n)
	for i := range values {
		values[i] = fmt.Sprintf(`"sha256:%032x%032x": "%d/m"`, i, i, 1+i%50)
	}
	return []byte(withRule(`"override": {"by": "header:x-api-key", "values": {` + strings.Join(values, ",") + `}}`))
}

func TestSizeLimits(t *testing.T) {
	mustLoad(t, string(manyRules(config.MaxRules)))
	if got := len(mustLoad(t, string(manyOverrides(100_000))).Rules.All[0].Override.Values); got != 100_000 {
		t.Errorf("%d overrides loaded", got)
	}
	for want, text := range map[string][]byte{
		"rules: there are 10001 rules, and may be 10000":     manyRules(config.MaxRules + 1),
		"the text has 16777217 bytes, and may have 16777216": make([]byte, config.MaxPolicyBytes+1),
		"there are more errors than these":                   []byte(`{"rules": [` + strings.Repeat("1,", 500) + `1]}`),
	} {
		if _, err := config.Parse(text, nil); err == nil || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("got %.200v, want %s", err, want)
		}
	}
}

// BenchmarkParse shows that time and memory grow as the policy does.
func BenchmarkParse(b *testing.B) {
	for _, kind := range []struct {
		name  string
		usual int
		write func(int) []byte
	}{{"rules", 1000, manyRules}, {"overrides", 10_000, manyOverrides}} {
		for _, n := range []int{kind.usual, 10 * kind.usual} {
			text := string(kind.write(n))
			b.Run(fmt.Sprint(n, "-", kind.name), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					mustLoad(b, text)
				}
			})
		}
	}
}

func FuzzParse(f *testing.F) {
	files, _ := filepath.Glob("../policies/*.json")
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(text)
	}
	f.Add([]byte(withRule(`"limit": "${LIST}", "routes": "${X:-{\"/a\": \"1/s\"}}", "bucket": "b"`)))
	base := mustLoad(f, withRule(`"limit": "1/m", "bucket": "b"`))

	f.Fuzz(func(t *testing.T, text []byte) {
		_, _ = base.ParseRoute(text)
		policy, err := config.Parse(text, variables)
		var faults config.Faults
		if err != nil {
			if !errors.As(err, &faults) || faults[0].Line < 1 || faults[0].Message == "" {
				t.Fatalf("the error is %#v", err)
			}
			return
		}
		for _, rule := range policy.Rules.All {
			wantUsable(t, rule)
		}
	})
}

// wantUsable checks the values that the filter divides by or indexes with, since the filter does not check them.
func wantUsable(t *testing.T, rule *config.Rule) {
	for _, counter := range append([]config.Counter{rule.Default}, rule.Routes...) {
		for _, q := range counter.Quotas {
			if q.Count < 1 || q.Capacity < 1 || q.Window < 1 && (q.Window != limiter.Month || q.Algorithm != limiter.FixedWindow) {
				t.Errorf("loaded %+v", q)
			}
		}
	}
	if len(rule.Key) == 0 || rule.BlockOn != nil && len(rule.Penalty.Steps) == 0 {
		t.Errorf("loaded %+v", rule)
	}
}
