package config_test

import (
	"strings"
	"testing"

	"weir/config"
)

func TestErrorsShowWhatToWrite(t *testing.T) {
	rule := func(fields string) string { return withRule(`"limit": "5/m", ` + fields) }
	for text, want := range map[string]string{
		rule(`"key": "email"`):         `rules[0].key: unknown source "email"; say where the value is, as in "body:email", "header:email"`,
		rule(`"key": "X-Api-Key"`):     `"header:X-Api-Key"`,
		rule(`"key": "body.userName"`): `write "body:userName"`,
		rule(`"key": "header[x-key]"`): `write "header:x-key"`,
		rule(`"key": "jwt:sub"`):       `write "claim:sub"`,
		rule(`"key": "json:email"`):    `write "body:email"`,
		rule(`"key": "$remote_addr"`):  `write "ip"`,
		rule(`"key": "ip,body:email"`): `write the parts of a key as a list`,
		rule(`"key": "haeder:a"`):      `did you mean "header"?`,
		rule(`"key": "session:id"`):    `the sources are ip, network, basic`,

		rule(`"path": "/login"`):         `rules[0].path: unknown field; write methods and paths as "match": "POST /login"`,
		rule(`"route": "/login"`):        `"match": "POST /login"`,
		rule(`"Method": "POST"`):         `"match": "POST /login"`,
		rule(`"window": "1m"`):           `rules[0].window: unknown field; write the count and its window together, as "limit": "100/1m"`,
		rule(`"max-requests": 5`):        `"limit": "100/1m"`,
		rule(`"secret": "s"`):            `it belongs at the top level`,
		rule(`"colour": "red"`):          `the fields here are name, match,`,
		`{"rules": [], "limit": "5/m"}`:  `it belongs in a rule`,
		`{"store": {"url": "redis:1"}}`:  `--redis HOST:PORT`,
		`{"exempt": {"path": "/alive"}}`: `"match": "GET /health"`,

		`{"rules": [], "store": "redis"}`:  `store: want an object such as {"type": "redis"}, got "redis"`,
		`{"rules": [], "store": "webdis"}`: `{"type": "webdis"}`,
		`{"rules": ["5/m"]}`:               `{"name": "api", "limit": "100/1m"}`,
		rule(`"count": 401`):               `rules[0].count: want an object such as {"status": 401}, got 401`,
		rule(`"count": [401, 403]`):        `rules[0].count[1]: want an object such as {"status": 403}`,
		rule(`"count": 5`):                 `{"status": 401}, got 5`,
		rule(`"reset": "2xx"`):             `{"status": "2xx"}`,
		rule(`"override": "claim:org"`):    `{"by": "claim:org", "values"`,
		rule(`"when": "plan == free"`):     `{"claim:plan": "free"}`,
		rule(`"routes": ["/a"]`):           `{"POST /search": "30/1m"}`,
	} {
		if _, err := config.Parse([]byte(text), variables); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		}
	}
}
