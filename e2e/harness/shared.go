package harness

import (
	"encoding/json"
	"fmt"
	"os"
	"sync"
	"testing"

	"weir/internal/envoybin"
	"weir/internal/testserver"
)

// SharedOrigin is the origin that the CORS filter of a shared Envoy allows.
const SharedOrigin = "https://app.example.com"

// A Setup is what one test asks of a shared Envoy. Each has jwt_authn, CORS, an access log and an HTTP/2 backend.
type Setup struct {
	// Policy goes through Anchored. Unless it has a "store", it gets a prefix of its own, and so starts with nothing counted.
	Policy        string
	Routes        []Route
	HoldHeaders   bool
	Direct        bool
	Before, After []string // further HTTP filters, each a YAML mapping
}

// A sharedEnvoy starts at its first use, and serves one test at a time until the process ends.
type sharedEnvoy struct {
	version envoybin.Version
	onRedis bool

	mu    sync.Mutex
	envoy *Envoy
	uses  int
}

var (
	sharedOwner  *Program
	sharedEnvoys = []*sharedEnvoy{
		{version: envoybin.Newest}, {version: envoybin.Newest, onRedis: true},
		{version: envoybin.Oldest}, {version: envoybin.Oldest, onRedis: true},
	}
)

// Main is the TestMain of a package that calls Everywhere or OnSharedData.
func Main(m *testing.M) {
	code := 0
	passed := RunProgram(func(p *Program) {
		sharedOwner = p
		code = m.Run()
	})
	if !passed {
		code = 1
	}
	os.Exit(code)
}

// Everywhere runs a parallel subtest for each Envoy release on each of the two stores. The package's tests share those Envoys.
func Everywhere(t *testing.T, setup Setup, test func(t *testing.T, envoy *Envoy)) {
	t.Helper()
	for _, shared := range sharedEnvoys {
		shared.run(t, setup, test)
	}
}

// OnSharedData is Everywhere without Redis.
func OnSharedData(t *testing.T, setup Setup, test func(t *testing.T, envoy *Envoy)) {
	t.Helper()
	for _, shared := range sharedEnvoys {
		if !shared.onRedis {
			shared.run(t, setup, test)
		}
	}
}

func (s *sharedEnvoy) run(t *testing.T, setup Setup, test func(t *testing.T, envoy *Envoy)) {
	name := string(s.version) + " local"
	if s.onRedis {
		name = string(s.version) + " redis"
	}
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		s.mu.Lock()
		t.Cleanup(s.mu.Unlock)
		if s.envoy == nil {
			s.start(t)
		}
		envoy, logged := s.envoy, len(s.envoy.Log())
		t.Cleanup(func() {
			if failure := envoy.VMFailure(); failure != "" {
				t.Errorf("the VM failed:\n%s", failure)
				s.envoy = nil
			}
			if t.Failed() {
				t.Logf("the end of Envoy's log:\n%s", lastLines(envoy.Log()[logged:], 10))
			}
		})
		s.apply(t, setup)
		test(t, envoy)
	})
}

// onLoan lets servers outlive the test that starts them, which still fails if they do not start.
type onLoan struct {
	*Program
	starter TB
}

func (l onLoan) Fatalf(format string, args ...any) { l.starter.Fatalf(format, args...) }

func (s *sharedEnvoy) start(t TB) {
	if sharedOwner == nil {
		t.Fatalf("the package needs a TestMain that calls harness.Main")
	}
	owner := onLoan{sharedOwner, t}
	options := Options{
		Policy: `{"rules": [{"name": "unused", "limit": "unlimited"}]}`, Version: s.version,
		JWT: true, CORSOrigins: []string{SharedOrigin}, AccessLog: true, BackendHTTP2: true,
	}
	if s.onRedis {
		options.Store = OnRedis(testserver.Redis(owner))
	}
	s.envoy = Start(owner, options)
}

func (s *sharedEnvoy) apply(t TB, setup Setup) {
	t.Helper()
	config := &s.envoy.config
	config.Weir.HoldHeaders, config.Before, config.After = setup.HoldHeaders, setup.Before, setup.After
	config.Routes, config.TrustedHops = renderRoutes(setup.Routes), 1
	if setup.Direct {
		config.TrustedHops = 0
	}
	s.uses++
	s.envoy.Reload(t, editPolicy(t, Anchored(t, setup.Policy), func(policy map[string]any) {
		if policy["store"] == nil {
			policy["store"] = map[string]string{"prefix": fmt.Sprint("test", s.uses)}
		}
	}))

	backend := s.envoy.Backend
	backend.mu.Lock()
	defer backend.mu.Unlock()
	backend.received = nil
}

// Anchored gives anchored_window to each rule that names no algorithm, so that no window can end in mid-test.
func Anchored(t TB, policy string) string {
	t.Helper()
	return editPolicy(t, policy, func(policy map[string]any) {
		rules, _ := policy["rules"].([]any)
		for _, rule := range rules {
			if fields, ok := rule.(map[string]any); ok && fields["algorithm"] == nil {
				fields["algorithm"] = "anchored_window"
			}
		}
	})
}

func editPolicy(t TB, text string, edit func(policy map[string]any)) string {
	t.Helper()
	var policy map[string]any
	check(t, json.Unmarshal([]byte(text), &policy))
	edit(policy)
	edited, err := json.Marshal(policy)
	check(t, err)
	return string(edited)
}
