package redis

import "weir/limiter"

// When a single Redis fails over behind one address, the open connections may stay with the
// old master, which lives on as a replica. Only a new connection reaches the new master.

// SpareSuffix follows the name of the bridge's cluster in that of a second bridge to the same Redis, with connections of its own.
const SpareSuffix = "_spare"

const (
	// A worker tests its connection even while it is idle, so that its next request is counted.
	writeTestInterval = 3 * limiter.Second
	// For suspicionTime after a replica has answered, it tests more often.
	suspicionTime, suspiciousInterval = 5 * limiter.Second, 250 * limiter.Millisecond
)

// writeTestLua stores nothing, and passes on a master that is out of memory.
const writeTestLua = `redis.call('UNLINK', KEYS[1]) return ''`

// A failoverWatch is the state of the store's search for a connection to the master.
type failoverWatch struct {
	lastTest, lastReplica limiter.Instant
	// answered means that a test has passed.
	answered bool
	// isBusy means that one of its callouts is in flight.
	isBusy bool
}

func isFromReplica(err error) bool { return isReply(err, "READONLY") || isReply(err, "MASTERDOWN") }

// watchForFailover tests whether the store's connection leads to a master, if it is time. A Cluster redirects by itself.
func (s *Store) watchForFailover(now limiter.Instant) {
	w, interval := &s.failover, writeTestInterval
	if w.lastReplica != 0 && !isDue(w.lastReplica.Add(suspicionTime), now, suspicionTime) {
		interval = suspiciousInterval
	}
	if w.lastTest == 0 {
		w.lastTest = now
	}
	if w.isBusy || !isDue(w.lastTest.Add(interval), now, interval) {
		return
	}
	w.lastTest = now
	s.testWrite(s.options.Transport, func(err error, now limiter.Instant) {
		w.answered = w.answered || err == nil
		switch {
		case !isFromReplica(err):
			return
		case s.options.Spare != nil:
			s.trySpare()
		case !s.options.Wire.Pipelines():
			s.ask(s.options.Transport, nil, "QUIT") // Redis closes one of the gateway's connections, which opens another.
		}
		w.lastReplica = now
	})
}

// trySpare changes to the spare bridge if that reaches a master, and then renews the connection that is not in use.
// Requests never wait for this, so a replica goes on refusing those that are over a limit.
func (s *Store) trySpare() {
	s.testWrite(s.options.Spare, func(err error, _ limiter.Instant) {
		if err == nil {
			s.options.Transport, s.options.Spare = s.options.Spare, s.options.Transport
		}
		// redis_proxy has no way to close a connection but its op_timeout, which a read that never ends brings on.
		s.ask(s.options.Spare, nil, "XREAD", "BLOCK", "0", "STREAMS", s.emptyKey(), "$")
	})
}

func (s *Store) testWrite(transport Transport, done func(error, limiter.Instant)) {
	s.ask(transport, done, "EVAL", writeTestLua, "1", s.emptyKey())
}

// emptyKey returns the name of a key that never exists.
func (s *Store) emptyKey() string { return s.options.Layout.Root() + "!empty" }

// ask sends one of the watch's commands. Unless it cannot be sent, done gets the reply's error.
func (s *Store) ask(transport Transport, done func(error, limiter.Instant), command ...string) {
	wire, words := s.options.Wire, make([][]byte, len(command))
	for i, word := range command {
		words[i] = []byte(word)
	}
	// It outlasts op_timeout, so that a connection has been closed by the time that the watch goes on.
	timeout := s.opTimeout() + limiter.Second
	err := transport.Post(wire.Headers(), wire.AppendCommand(nil, words...), timeout, func(response Response, now limiter.Instant) {
		s.failover.isBusy = false
		if _, _, err := readAnswer(wire.Replies(response.Body())); done != nil {
			done(err, now)
		}
	})
	s.failover.isBusy = err == nil
}
