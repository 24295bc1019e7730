package cases

import (
	"errors"
	"fmt"
	"testing"

	"weir/e2e/harness"
	"weir/internal/build/wasmbuild"
)

// pausingFilter stands for ext_authz or any other filter that pauses at the request headers.
const pausingFilter = `
name: envoy.filters.http.fault
typed_config:
  "@type": type.googleapis.com/envoy.extensions.filters.http.fault.v3.HTTPFault
  delay: {fixed_delay: 0.1s, percentage: {numerator: 100}}`

// When a later filter resumes, Envoy sends on the part of the body that Weir was buffering.
func TestLaterFilterThatPausesHidesNoPartOfALogin(t *testing.T) {
	setup := harness.Setup{
		After:  []string{pausingFilter},
		Policy: `{"rules": [{"name": "lockout", "key": "body:email", "limit": "1/h", "count": {"status": 401}}]}`,
	}
	harness.OnSharedData(t, setup, func(t *testing.T, e *harness.Envoy) {
		e.Expect(t, harness.Login("/login", "ana@example.com", "wrong"), 401, 429)

		for email, want := range map[string]int{"ana@example.com": 429, "bo@example.com": 200} {
			first := fmt.Sprintf(`{"email": %q, "password": %q`, email, harness.Password)
			for _, chunked := range []bool{false, true} {
				// The rest is longer than the first piece, so sizes alone do not show the loss.
				first, rest := first, fmt.Sprintf("%200s", "}")
				framing := fmt.Sprint("Content-Length: ", len(first+rest))
				if chunked {
					framing = "Transfer-Encoding: chunked"
					first, rest = fmt.Sprintf("%x\r\n%s\r\n", len(first), first), fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(rest), rest)
				}
				before := len(e.Backend.Received("/login"))
				raw := e.SendHead(t, "POST /login", "Content-Type: application/json", framing)
				raw.Send(t, first)
				harness.Eventually(t, func() error {
					if len(e.Backend.Received("/login")) == before {
						return errors.New("the headers have not reached the backend")
					}
					return nil
				})
				raw.Send(t, rest)
				if got := raw.Response(t); got.Status != want {
					t.Errorf("%s with %s got %d, want %d", email, framing, got.Status, want)
				}
			}
		}
	})
}

// weirFilter returns an HTTP filter that runs the module in Weir's own VM, with another configuration.
func weirFilter(t *testing.T, name, configuration string) string {
	return `
name: ` + name + `
typed_config:
  "@type": type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm
  config:
    name: ` + name + `
    vm_config: {vm_id: weir, runtime: envoy.wasm.runtime.v8, code: {local: {filename: "` + wasmbuild.Module(t) + `"}}}
    configuration: {"@type": type.googleapis.com/google.protobuf.StringValue, value: '` + configuration + `'}`
}

// A second Weir pauses every request for its own batch, and so resumes just as the first has the body.
func TestSecondWeirCarriesNoRefusedLoginAlong(t *testing.T) {
	second := weirFilter(t, "second", `{"rules": [{"name": "api", "limit": "100000/h"}]}`)
	policy := `{"rules": [{"name": "lockout", "key": "body:email", "limit": "1/h", "count": {"status": 401}}]}`
	harness.OnSharedData(t, harness.Setup{Policy: policy, After: []string{second}}, checkRefusedLoginsStayBack)
}

func checkRefusedLoginsStayBack(t *testing.T, e *harness.Envoy) {
	guess := harness.Login("/login", "ana@example.com", "wrong")
	e.Expect(t, guess, 401)
	for range 10 {
		harness.Parallel(t, 20, guess, e).Want(t, harness.Tally{429: 20})
	}
	e.AwaitOpenRequests(t, 0)
	if whole := e.Backend.Completed("/login"); whole != 1 {
		t.Errorf("%d logins reached the backend whole, want the first alone", whole)
	}
}

func TestBridgeAmongTheHTTPFiltersSaysSoAndDoesNotCrash(t *testing.T) {
	misplaced := weirFilter(t, "misplaced", `{"role": "redis_bridge"}`)
	harness.OnSharedData(t, harness.Setup{Policy: `{"rules": []}`, After: []string{misplaced}}, func(t *testing.T, e *harness.Envoy) {
		e.Expect(t, harness.Request{}, 200, 200)
		e.AwaitLog(t, "is for a network filter")
	})
}
