package filter

import (
	"errors"

	"weir/limiter"
	"weir/limiter/redis"
)

// A transport leads to one of Envoy's clusters.
type transport struct {
	remote  *remote
	cluster string
	wire    redis.Wire

	// lacksCluster is what the latest callout found, and hadCluster means that some callout found otherwise.
	lacksCluster, hadCluster bool
	// resets are the callouts that were cut off, and wait to be told so.
	resets []func(redis.Response, limiter.Instant)
	// response is memory for the one in hand.
	response readResponse
}

// Post implements redis.Transport.
func (t *transport) Post(headers [][2]string, body []byte, timeout limiter.Duration, done func(redis.Response, limiter.Instant)) error {
	p := t.remote.plugin
	return t.send(headers, body, timeout, func(response redis.Response, now limiter.Instant) {
		t.response = readResponse{response, response.Body()}
		if len(t.response.body) == 0 && response.Status() == "" {
			// Envoy may be halfway through removing the cluster, which can be seen only after this callback.
			t.resets = append(t.resets, done)
			p.wake()
			return
		}
		p.beginCallback()
		done(&t.response, now)
		t.response = readResponse{}
		p.endCallback(now)
	})
}

func (t *transport) send(headers [][2]string, body []byte, timeout limiter.Duration, done func(redis.Response, limiter.Instant)) error {
	err := t.remote.plugin.host.Post(t.cluster, headers, body, timeout, done)
	t.lacksCluster = errors.Is(err, redis.ErrNoRoute)
	t.hadCluster = t.hadCluster || !t.lacksCluster
	return err
}

func (t *transport) hasLostCluster() bool { return t.hadCluster && t.lacksCluster }

// deliverResets fails the callouts that were cut off, once another has shown whether their cluster is still there.
func (t *transport) deliverResets(now limiter.Instant) {
	if len(t.resets) == 0 {
		return
	}
	_ = t.send(t.wire.Headers(), t.wire.AppendCommand(nil, []byte("PING")), limiter.Second, func(redis.Response, limiter.Instant) {})
	resets := t.resets
	t.resets = nil
	for _, done := range resets {
		done(resetResponse{}, now)
	}
}

// A readResponse spares its receiver a second copy of the body.
type readResponse struct {
	redis.Response
	body []byte
}

func (r *readResponse) Body() []byte { return r.body }

type resetResponse struct{}

func (resetResponse) Body() []byte   { return nil }
func (resetResponse) Status() string { return "" }
