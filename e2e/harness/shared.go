package harness

import (
	"os"
	"sync"
	"testing"
	"time"

	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

// SharedOrigin is the origin that the CORS filter of a shared Envoy allows.
const SharedOrigin = "https://app.example.com"

// A sharedEnvoy starts at its first use, and serves one test at a time until the process ends.
type sharedEnvoy struct {
	version          envoybin.Version
	onRedis          bool
	defaultAlgorithm bool

	mu        sync.Mutex
	envoy     *Envoy
	idleSince time.Time
}

// metricsLag is longer than Weir's delay in reporting metrics. Without this wait, a late count would appear in the next test.
const metricsLag = 150 * time.Millisecond

var (
	sharedOwner *Program
	// Each release and each store runs both the default algorithm and anchored_window.
	sharedEnvoys = []*sharedEnvoy{
		{version: envoybin.Newest, defaultAlgorithm: true}, {version: envoybin.Newest, onRedis: true},
		{version: envoybin.Oldest}, {version: envoybin.Oldest, onRedis: true, defaultAlgorithm: true},
	}
)

// Main is the TestMain of a package that calls Everywhere, OnSharedData, Borrow or Lasting.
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

// Everywhere runs a parallel subtest for each Envoy release on each of the two stores. The package's tests share
// those Envoys, which have jwt_authn, CORS, an access log and an HTTP/2 backend.
//
// A rule that names no algorithm runs the default on two of them, and anchored_window on the others. The default's window
// may roll over in mid-test, but a count of n then decays by one only every window/n. So keep that longer than the test,
// as 100/h does, and name the algorithm where a test depends on Retry-After or on when the window ends.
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
		t.Cleanup(func() {
			s.idleSince = time.Now()
			s.mu.Unlock()
		})
		if s.envoy == nil {
			s.start(t)
		}
		time.Sleep(time.Until(s.idleSince.Add(metricsLag)))
		setup.DefaultAlgorithm = setup.DefaultAlgorithm || s.defaultAlgorithm
		setup.Apply(t, s.envoy)
		test(t, s.envoy)
	})
}

func (s *sharedEnvoy) start(t TB) {
	owner := Lasting(t)
	options := Options{
		Policy: IdlePolicy, Version: s.version,
		JWT: true, CORSOrigins: []string{SharedOrigin}, AccessLog: true, BackendHTTP2: true,
	}
	if s.onRedis {
		options.Store = OnRedis(testserver.Redis(owner))
	}
	envoy, err := tryStart(owner, options, noDrain)
	check(t, err)
	s.envoy = envoy
}

// Lasting returns a TB whose servers stay until Main ends. If they do not start, t fails.
func Lasting(t TB) TB {
	if sharedOwner == nil {
		t.Fatalf("the package needs a TestMain that calls harness.Main")
	}
	return lasting{sharedOwner, t}
}

type lasting struct {
	*Program
	starter TB
}

func (l lasting) Fatalf(format string, args ...any) { l.starter.Fatalf(format, args...) }
