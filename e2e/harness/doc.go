// Package harness runs Weir in a real Envoy, in front of a recording backend.
//
//	func TestLimit(t *testing.T) {
//		envoy := harness.Start(t, harness.Options{Policy: `{"rules": [
//			{"name": "api", "match": "/api/", "limit": "3/1h", "algorithm": "anchored_window"}
//		]}`})
//		t.Run("in turn", func(t *testing.T) {
//			envoy.Expect(t, harness.Request{Path: "/api/a", From: harness.NewClientIP()}, 200, 200, 200, 429)
//		})
//		t.Run("at once", func(t *testing.T) {
//			got := harness.Parallel(t, 50, harness.Request{Path: "/api/b", From: harness.NewClientIP()}, envoy)
//			got.Want(t, harness.Tally{200: 3, 429: 47})
//		})
//	}
//
// # Share an Envoy
//
// Starting one takes seconds, because it compiles the module. So give one policy a rule for each case, and keep subtests
// apart by path, or by client: [NewClientIP] for [Request].From, which works because the Envoy trusts one proxy in front.
// Methods take the calling test, so a failure is reported in the right subtest. [Envoy.Reload] swaps the policy much faster than
// a new start. Windows aligned to the epoch can roll over in mid-test, so prefer long ones.
//
// Between tests, [Everywhere] shares four running Envoys, and is the cheapest. [Borrow] takes any [Options], and reuses the
// process of an earlier test. Keep [Start] for what needs a process of its own.
//
// # What can be set
//
// See [Options]. The policy need not mention the store or hold_headers: Options.Store and Options.HoldHeaders fill in the fields
// that it leaves out, and set the variables that the shipped policies read, so one policy serves every combination.
//
//	redis := testserver.Redis(t)
//	options := harness.Options{Policy: harness.ReadFile(t, "policies/login.json"), Store: harness.OnRedis(redis)}
//	a, b := harness.Start(t, options), harness.Start(t, options) // a fleet
//
// [EachVersion] and [EachStore] run a subtest for each Envoy release and each kind of store. Anything else that package render
// can write is open to Options.Customize, and [Launch] runs a bootstrap of your own.
//
// # Requests
//
// [Envoy.Do] sends one, [Envoy.Expect] several in turn, and [Parallel] many at once, over one or more Envoys. Each new
// connection goes to the worker with the fewest, so parallel HTTP/1.1 requests reach every worker; HTTP/2 requests share a
// connection. [Envoy.Send] takes a context and returns an error, for goroutines and for hanging up. [Envoy.Dial] is for raw bytes.
//
// The [Backend] answers 200, or 401 to a [Login] without [Password]. [Request].Reply asks it for any other answer, or a slow one.
//
// # Looking inside
//
// [Backend.Received] is what got through. [Envoy.Events] are Weir's log lines, [Envoy.Metric] and [Envoy.Stat] its counters.
// Logs and metrics lag by a tick, so wait for them with [Envoy.AwaitEvent], [Envoy.AwaitMetric] or [Eventually].
// A refund, reset or failed login reaches Redis after its response, so wait for it too before another worker or a command looks.
//
// When the test ends it fails if the VM crashed or Envoy died, and a failed test prints the end of Envoy's log.
// WEIR_WASM points every test at another build of the module, and ENVOY_PATH at another Envoy.
package harness
