package config_test

import (
	"fmt"
	"strings"
	"testing"

	"weir/config"
)

const adminToken = "0123456789abcdef0123456789abcdef"

func withAdmin(admin string) string { return `{"rules": [], "admin": ` + admin + `}` }

func TestAdminIsOffWithoutAToken(t *testing.T) {
	for _, text := range []string{`{"rules": []}`, withAdmin(`{"token": "${UNSET:-}"}`), withAdmin(`{"token": "${EMPTY}"}`)} {
		if admin := mustLoad(t, text).Admin; admin != nil || admin.Takes([][2]string{{":path", "/.weir/status"}, {config.TokenHeader, ""}}) {
			t.Errorf("%s has the admin path %v", text, admin)
		}
	}
}

func TestAdminErrorsNeverQuoteTheToken(t *testing.T) {
	for admin, want := range map[string]string{
		`{}`:                                                   "admin.token: required",
		`"12345678"`:                                           "admin: want an object",
		`{"token": 12345678}`:                                  "admin.token: want a string",
		`{"token": "12345678"}`:                                "admin.token: want 32 to 1024 characters, got 8",
		`{"tokn": "12345678"}`:                                 `did you mean "token"`,
		`{"token": "", "path": "12345678"}`:                    "admin.path: want a path",
		`{"token": "", "path": "/"}`:                           "admin.path: want a path",
		`{"token": "", "path": "/a/../b"}`:                     "admin.path: want a path",
		`{"token": "", "path": "/a?b"}`:                        "admin.path: want a path",
		`{"token": "12345678 ` + adminToken + `"}`:             "admin.token: want only visible ASCII",
		`{"token": "` + strings.Repeat("12345678", 129) + `"}`: "got 1032",
	} {
		if _, err := config.Parse([]byte(withAdmin(admin)), nil); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(fmt.Sprint(err), "12345678") {
			t.Errorf("%.60s: got %v, want %q", admin, err, want)
		}
	}
}

func TestAdminTakesOnlyItsPathWithItsToken(t *testing.T) {
	policy := mustLoad(t, withAdmin(`{"path": "/ops/weir", "token": "`+adminToken+`\n"}`))
	takes := func(target string, tokens ...string) bool {
		headers := [][2]string{{":path", target}}
		for _, token := range tokens {
			headers = append(headers, [2]string{config.TokenHeader, token})
		}
		return policy.Admin.Takes(headers)
	}
	if !takes("/ops/weir/status?rule=a", adminToken) {
		t.Error("the right request is not taken")
	}
	for _, tokens := range [][]string{nil, {""}, {adminToken[1:]}, {adminToken + "0"}, {strings.ToUpper(adminToken)}, {"wrong", adminToken}, {adminToken, "wrong"}} {
		if takes("/ops/weir/status", tokens...) {
			t.Errorf("a request with %q is taken", tokens)
		}
	}
	for _, target := range []string{"/ops/weirdo", "/.weir/status", "/OPS/weir/status", "/x/ops/weir/status", "/?/ops/weir/"} {
		if takes(target, adminToken) {
			t.Errorf("%s is taken", target)
		}
	}
	if printed := fmt.Sprintf("%+v", policy); strings.Contains(printed, adminToken) {
		t.Error("printing the policy shows the token")
	}
}
