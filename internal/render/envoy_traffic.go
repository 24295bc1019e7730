package render

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"weir/config"
)

// These replace defaults of Envoy's that would turn away ordinary traffic.
const (
	DefaultHeadersTimeout = 5 * time.Minute
	DefaultConnectTimeout = 10 * time.Second
	DefaultMaxHeadersKB   = 256
)

// These are facts of Envoy's.
const (
	envoyBufferLimit   = 1 << 20
	envoyMostHeadersKB = 8192
	leastHTTP2Window   = 65535
)

// Timeouts bound how long an [Envoy] waits.
type Timeouts struct {
	Response   time.Duration // from a request's end to its response's end; 0 is none
	StreamIdle time.Duration // for the next byte of a request or a response, in either direction; 0 is none
	Headers    time.Duration // for a request's headers, from their first byte; default DefaultHeadersTimeout
	Idle       time.Duration // for a connection's first or next request; 0 is Envoy's hour
	Connect    time.Duration // for a connection to the backend; default DefaultConnectTimeout
}

func (v *envoyView) setTimeouts() error {
	t := &v.Timeouts
	t.Headers, t.Connect = cmp.Or(t.Headers, DefaultHeadersTimeout), cmp.Or(t.Connect, DefaultConnectTimeout)
	return cmp.Or(checkTimeout("timeout", t.Response), checkTimeout("stream idle timeout", t.StreamIdle),
		checkTimeout("headers timeout", t.Headers), checkTimeout("idle timeout", t.Idle), checkTimeout("connect timeout", t.Connect))
}

func checkTimeout(name string, timeout time.Duration) error {
	if timeout != 0 && timeout < time.Millisecond { // Envoy would round it to none.
		return fmt.Errorf("%s: want 1ms or more, got %s", name, timeout)
	}
	return nil
}

func (v *envoyView) setHeaderLimit() error {
	v.MaxHeadersKB = cmp.Or(v.MaxHeadersKB, DefaultMaxHeadersKB)
	if v.MaxHeadersKB < 1 || v.MaxHeadersKB > envoyMostHeadersKB {
		return fmt.Errorf("max headers: want 1 to %d KiB, got %d", envoyMostHeadersKB, v.MaxHeadersKB)
	}
	return nil
}

// MaxHeaders returns how many headers a message may have: four for each KiB, and at least Envoy's default.
func (v *envoyView) MaxHeaders() int { return max(4*v.MaxHeadersKB, 100) }

var protocolName = regexp.MustCompile(`^[\w.+-]+(/[\w.+-]+)?$`)

// addUpgrades lists each protocol once. Envoy has no wildcard, and answers 403 to any other.
func (v *envoyView) addUpgrades() error {
	all := []string{"websocket"} // An old Envoy lets a request hide behind any other, so the operator must ask for those.
	for _, name := range v.Upgrades {
		switch lower := strings.ToLower(name); {
		case !protocolName.MatchString(name):
			return fmt.Errorf("upgrade: want one protocol, as an Upgrade header names it; got %q", name)
		case lower == "connect" || lower == "h2c" || strings.HasPrefix(lower, "tls/"):
			return fmt.Errorf("upgrade: this proxy cannot pass %s", name)
		case !slices.ContainsFunc(all, func(listed string) bool { return strings.EqualFold(listed, name) }):
			all = append(all, name)
		}
	}
	v.Upgrades = all
	return nil
}

// LargestBody returns the greatest max_bytes among the rules that read a request's body, those of the routes included.
func (e Envoy) LargestBody() (int, error) {
	v, err := e.view()
	if err != nil {
		return 0, err
	}
	return v.largestBody(), nil
}

func (v *envoyView) largestBody() int {
	if v.Plugin == nil {
		return 0
	}
	return v.Plugin.largestBodyRead()
}

// sizeBuffer makes room for the bodies that Weir buffers, since Envoy answers 413 to one that outgrows its buffer.
func (v *envoyView) sizeBuffer() error {
	if v.BufferLimit < 0 || v.BufferLimit > math.MaxInt32 {
		return fmt.Errorf("buffer limit: want 1 to %d bytes, got %d", math.MaxInt32, v.BufferLimit)
	}
	v.ClientBuffer = v.BufferLimit
	if largest := v.largestBody(); v.BufferLimit == 0 && largest > envoyBufferLimit {
		v.ClientBuffer = largest
	}
	return nil
}

// sizeBufferForAnyPolicy is for a listener that outlives its policy. Changing its buffer later would close its connections.
func (v *envoyView) sizeBufferForAnyPolicy() {
	v.ClientBuffer = cmp.Or(v.BufferLimit, config.MaxBodyBytes)
}

// HTTP2Window returns the flow-control window that gives an HTTP/2 stream the buffer limit, as near as HTTP/2 allows.
func (v *envoyView) HTTP2Window() int { return max(v.ClientBuffer, leastHTTP2Window) }
