package docs_test

import (
	"regexp"
	"strings"
	"testing"

	"weir/limiter"
	"weir/limiter/redis"
)

func TestStoragePageNamesRealKeys(t *testing.T) {
	page := read(t, "storage.md")
	layout := redis.Layout{Prefix: "rl", Concealer: limiter.NewConcealer(limiter.HashSecrets, "")}
	ana := limiter.Key(nil).AppendCounter("lockout").AppendPart("body", "ana@example.com").AppendPart("ip", "2001:db8::/64")
	example := string(layout.AppendRecordKey(nil, ana))
	layout.Prefix = "PREFIX"
	counts := string(layout.AppendCountsKey(nil, []byte(layout.Root()+"COUNTER:CALLER")))
	for _, key := range []string{"\n" + example + "\n", "`" + counts + "`", "`" + layout.OverridesKey() + "`", "`" + layout.OverridesIndexKey() + "`",
		"`" + layout.AddressesKey() + "`", "`" + redis.IndexKey(layout.AddressesKey()) + "`"} {
		if !strings.Contains(page, key) {
			t.Errorf("the page lacks %q", key)
		}
	}
}

func TestSecurityPageListsEveryRejection(t *testing.T) {
	page, code := read(t, "security.md"), regexp.MustCompile(`Error\{(?:Status: )?(4\d\d), (?:Code: )?"(\w+)"`)
	found := 0
	for _, file := range append(glob(t, "../filter/*.go"), glob(t, "../filter/*/*.go")...) {
		for _, match := range code.FindAllStringSubmatch(read(t, file), -1) {
			found++
			if !regexp.MustCompile(`(?m)^\| ` + match[1] + " \\| [^|]*`" + match[2] + "`").MatchString(page) {
				t.Errorf("the page lacks %s %s", match[1], match[2])
			}
		}
	}
	if found < 10 {
		t.Errorf("found only %d rejections in the source", found)
	}
}
