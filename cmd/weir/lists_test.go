package main

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strings"
	"testing"

	"weir/internal/command/admin"
)

func init() {
	redisCases["callers are listed by state"] = listByState
	redisCases["usage has each window"] = listUsage
}

func listByState(t *testing.T, f *fleet) {
	f.weir("status", "--state", "locked").want(t, 0, "No key is locked.")
	f.expect(anaAtHome, 401, 401)
	f.expect(anaAtWork, 401, 401)
	f.expect(bo, 401)
	f.expect("/sms", 200)
	f.weir("block", "claim:sub=cy", "--rule", "user", "--for", "1h").want(t, 0)

	f.wantStatus(keys("--state", "locked"), "lockout locked", "lockout locked")
	f.wantStatus(keys("--state", "blocked"), "user blocked")
	f.wantStatus(keys("--state", "limited,blocked"), "sms limited", "user blocked")
	f.wantStatus(keys("--state", "ok", "--rule", "lockout"), "lockout ok")
	f.wantStatus(keys("--state", "locked", "2001:db8::7"), "lockout locked")
	if first := f.wantStatus(keys("--state", "locked,blocked"), "lockout locked", "lockout locked", "user blocked")[0]; first.Key != "claim:sub=cy" {
		t.Errorf("the longest wait is not first: %+v", first)
	}
	f.weir("status", "--state", "lokced").want(t, 1, `--state: "lokced" is not a state`)
	f.weir("status", "--state", "locked", "--rule", "lokout").want(t, 1, `no enabled rule named "lokout"`)
}

func listUsage(t *testing.T, f *fleet) {
	f.expect("/windows", 200, 200)
	f.expect("/windows;ip=192.0.2.2", 200)
	f.weir("block", "192.0.2.3", "--rule", "windows", "--for", "1h").want(t, 0)
	f.expect("/mail", 200)

	var got []string
	for _, u := range weirJSON[[]admin.Use](t, f.args("usage", keys("--rule", "windows"))...) {
		text := fmt.Sprint(u.Key, " ", u.State)
		if u.Count != nil {
			text += fmt.Sprint(" ", u.Limit, " ", u.Used, " ", u.Remaining, " ", u.ResetAfter > 0)
		}
		got = append(got, text)
	}
	want := []string{
		"ip=192.0.2.1 limited 2/1h 2 0 true", "ip=192.0.2.1 ok 1000/month 2 998 true",
		"ip=192.0.2.2 ok 2/1h 1 1 true", "ip=192.0.2.2 ok 1000/month 1 999 true", "ip=192.0.2.3 blocked",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	f.weir("usage", "--rule", "windows").want(t, 0, "windows 1000/month ok 1 999", "blocked - - - ip=192.0.2.3")
	f.weir("usage", "--rule", "windows", "192.0.2.2", "--csv").want(t, 0, "reset_after windows,,,ip=192.0.2.2,2/1h,ok,1,1,")
	f.weir("usage").want(t, 1, "needs --rule")
	f.weir("usage", "--rule", "window").want(t, 1, `no enabled rule named "window"`)
	f.weir("usage", "--rule", "windows", "--csv", "--json").want(t, 1, "not both")
}

func TestCSVHasNoFormula(t *testing.T) {
	for text, want := range map[string]string{
		"claim:sub=a,ip=192.0.2.1": "claim:sub=a,ip=192.0.2.1",
		"=1+1":                     "'=1+1",
		"  +1":                     "'  +1",
		"-1":                       "'-1",
		"@bucket":                  "'@bucket",
		"\t=1\r\n=2":               `'"\t=1\r\n=2"`,
		"claim:sub=a;=1+1":         "claim:sub=a%3B=1+1",
	} {
		var out strings.Builder
		if err := printUsageCSV(&out, []admin.Use{{Rule: text, Route: text, Pattern: text, Key: text, Limit: text}}); err != nil {
			t.Fatal(err)
		}
		rows, err := csv.NewReader(strings.NewReader(out.String())).ReadAll()
		if err != nil || len(rows) != 2 || !slices.Equal(rows[1][:5], slices.Repeat([]string{want}, 5)) {
			t.Errorf("%q became %q, want %q: %v", text, rows, want, err)
		}
	}
}
