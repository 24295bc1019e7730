package accesslog

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	albLine = `h2 2026-03-01T12:00:00.250000Z app/shop/0123abcd 192.0.2.1:4000 10.0.0.9:80 0.001 0.248 0.001 401 401 90 12 ` +
		`"POST https://shop.test:443/a?b=c HTTP/2.0" "curl/8" TLS_AES_128_GCM_SHA256 TLSv1.3 arn:aws:elasticloadbalancing:eu-west-1:1:targetgroup/web/1 ` +
		`"Root=1-0-0" "shop.test" "-" 0 2026-03-01T12:00:00.000000Z "forward" "-" "-" "10.0.0.9:80" "401" "-" "-"`
	caddyFields = `"request":{"remote_ip":"10.0.0.1","remote_port":"4000","client_ip":"192.0.2.1","method":"POST","host":"shop.test","uri":"/a?b=c",` +
		`"headers":{"User-Agent":["curl/8"],"X-Key":["k1"],"Cookie":["REDACTED"]}},"user_id":"","duration":0.25,"status":401}`
	caddyLine   = `{"level":"info","ts":1772366400.25,"logger":"http.log.access.log0","msg":"handled request",` + caddyFields
	traefikLine = `{"ClientAddr":"192.0.2.1:4000","ClientHost":"192.0.2.1","ClientUsername":"-","DownstreamStatus":401,"Duration":250000000,"OriginStatus":0,` +
		`"RequestHost":"shop.test","RequestMethod":"POST","RequestPath":"/a?b=c","RouterName":"web@file","StartUTC":"2026-03-01T12:00:00Z",` +
		`"request_User-Agent":"curl/8","request_X-Key":"k1","time":"2026-03-01T12:00:01Z"}`
	traefikText = `192.0.2.1 - - [01/Mar/2026:12:00:00 +0000] "POST /a?b=c HTTP/1.1" 401 12 "-" "curl/8" 7 "web@file" "http://10.0.0.9:80" 250ms`
)

func dockerRecord(stream, text string) string {
	record, _ := json.Marshal(map[string]string{"log": text, "stream": stream, "time": "2026-03-01T12:00:09Z"})
	return string(record) + "\n"
}

func TestOtherProxiesLogsAloneAndInsideDockers(t *testing.T) {
	const classic = `2026-03-01T12:00:00.000000Z shop 192.0.2.1:4000 10.0.0.9:80 0.125 0.125 -1 401 401 0 12 "POST http://shop.test:443/a?b=c HTTP/1.1" "curl/8" - -`
	const client = "192.0.2.1"
	for line, want := range map[string]Entry{
		albLine: {Format: AWS, Address: client, Host: "shop.test:443"},
		classic: {Format: AWS, Address: client, Host: "shop.test:443"},
		strings.Replace(albLine, client, "2001:db8::1", 1):   {Format: AWS, Address: "2001:db8::1", Host: "shop.test:443"},
		strings.Replace(albLine, client, "[2001:db8::1]", 1): {Format: AWS, Address: "2001:db8::1", Host: "shop.test:443"},

		caddyLine: {Format: Caddy, Address: client, Host: "shop.test"},
		"2026/03/01 12:00:00.250\tINFO\thttp.log.access\thandled request\t{" + caddyFields: {Format: Caddy, Address: client, Host: "shop.test"},

		traefikLine: {Format: Traefik, Address: client, Host: "shop.test", Route: "web@file"},
		traefikText: {Format: Traefik, Address: client, Route: "web@file"},
		strings.Replace(traefikLine, `"192.0.2.1"`, `"192.0.2.7, 192.0.2.8"`, 1): {
			Format: Traefik, Address: "192.0.2.8", ForwardedFor: "192.0.2.7, 192.0.2.8", Host: "shop.test", Route: "web@file",
		},
		`[2026-03-01T12:00:00.000Z] "POST /a?b=c HTTP/2" 401 - 1 2 250 9 "192.0.2.1" "curl/8" "id" "shop.test" "10.0.0.9:80"`: {
			Format: Envoy, ForwardedFor: client, Host: "shop.test",
		},
	} {
		want.Time, want.Duration, want.Timed = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC), 250*time.Millisecond, true
		want.Method, want.Target, want.Status, want.UserAgent = "POST", "/a?b=c", 401, "curl/8"
		for _, log := range []string{line, dockerRecord("stdout", line+"\n")} {
			lines, err := readAll(log)
			if err != nil {
				t.Fatal(err)
			}
			got, ok := Parse(lines[0])
			got.Time, got.Fields = got.Time.UTC(), nil
			if !ok || !reflect.DeepEqual(got, want) {
				t.Errorf("%s\n got %+v\nwant %+v", log, got, want)
			}
		}
	}
}

func TestLoggedHeadersBecomeSources(t *testing.T) {
	for _, line := range []string{caddyLine, traefikLine} {
		if got, _ := Parse(line); got.Fields["header:x-key"] != "k1" || got.Fields["header:cookie"] != "" {
			t.Errorf("%s: got %v", line, got.Fields)
		}
	}
}

func TestAClientThatHungUpOnALoadBalancerHasNoStatus(t *testing.T) {
	if got, ok := Parse(strings.Replace(albLine, "0.248 0.001 401 401", "-1 -1 460 -", 1)); !ok || got.Status != 0 {
		t.Errorf("got %+v", got)
	}
}

func TestOtherProxiesLinesThatAreNoRequest(t *testing.T) {
	for _, line := range []string{
		strings.Replace(caddyLine, "http.log.access.log0", "http.log.error", 1),
		`2026-03-01T12:00:00.000000Z shop 192.0.2.1:4000 10.0.0.9:80 0.1 0.1 0.1 - - 57 502 "- - - " "-" - -`,
	} {
		if got, ok := Parse(line); ok {
			t.Errorf("%s: got %+v", line, got)
		}
	}
}

func TestALineThatDockerCutIsJoined(t *testing.T) {
	start := strings.Repeat("x", dockerChunk)
	got, err := readAll(dockerRecord("stdout", start) + dockerRecord("stderr", "warning\n") + dockerRecord("stdout", "y\n") + dockerRecord("stdout", "z\n"))
	if err != nil || !slices.Equal(got, []string{"", "warning", start + "y", "z"}) {
		t.Errorf("got %.20q, %v", got, err)
	}
}
