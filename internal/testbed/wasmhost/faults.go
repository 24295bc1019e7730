package wasmhost

import (
	"net/http"
	"strings"
	"time"
)

// A RedisFault is a way in which Redis, or the network to it, fails.
type RedisFault string

// The faults. Under OutOfMemory and NoReplicas the real server refuses writes. Those that start with "-" are the reply to every command.
const (
	Healthy     RedisFault = "healthy"
	OutOfMemory RedisFault = "out of memory"
	NoReplicas  RedisFault = "too few replicas"
	// CannotSave, Busy, NoAuth and Loading are errors with which Redis turns a command away.
	CannotSave RedisFault = "-MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk."
	Busy       RedisFault = "-BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
	NoAuth     RedisFault = "-NOAUTH Authentication required."
	Loading    RedisFault = "-LOADING Redis is loading the dataset in memory"
	// Unreachable, Reset and Silent lose the command.
	Unreachable RedisFault = "no healthy host"
	Reset       RedisFault = "reset before the command"
	Silent      RedisFault = "silent before the command"
	// ReplyReset, ReplyLate and ReplyLost let the command run.
	ReplyReset RedisFault = "reset before the reply"
	ReplyLate  RedisFault = "replies after 150 ms"
	ReplyLost  RedisFault = "silent before the reply"
	// Frozen keeps the commands, and runs them when the fault ends. Their replies are lost.
	Frozen RedisFault = "frozen"
)

// RedisFaults lists every fault but Healthy.
var RedisFaults = []RedisFault{
	OutOfMemory, NoReplicas, CannotSave, Busy, NoAuth, Loading, Unreachable, Reset, Silent, ReplyReset, ReplyLate, ReplyLost, Frozen,
}

// FailRedis gives the Redis that [OnRedis] started a fault, in place of any earlier one.
func (p *Proxy) FailRedis(fault RedisFault) {
	p.t.Helper()
	r := p.relay
	for setting, isOn := range map[string]bool{"maxmemory": fault == OutOfMemory, "min-replicas-to-write": fault == NoReplicas} {
		value := "0"
		if isOn {
			value = "1"
		}
		if err := r.client.ConfigSet(p.t.Context(), setting, value).Err(); err != nil {
			p.t.Fatal(err)
		}
	}
	for _, callout := range r.frozen {
		r.answer(callout)
	}
	r.frozen = nil
	p.upstream = func(callout Callout) CalloutReply { return r.answerWith(fault, callout) }
}

func (r *relay) answerWith(fault RedisFault, callout Callout) CalloutReply {
	reset, silence := CalloutReply{After: time.Millisecond}, CalloutReply{After: time.Hour}
	switch fault {
	case Healthy, OutOfMemory, NoReplicas:
		return r.answer(callout)
	case Unreachable:
		return CalloutReply{NoHealthyHost: true}
	case Reset:
		return reset
	case Silent:
		return silence
	case ReplyReset:
		r.answer(callout)
		return reset
	case ReplyLost:
		r.answer(callout)
		return silence
	case ReplyLate:
		reply := r.answer(callout)
		reply.After = 150 * time.Millisecond
		return reply
	case Frozen:
		r.frozen = append(r.frozen, callout)
		return silence
	default:
		reply := CalloutReply{Status: http.StatusOK}
		for rest := []byte(callout.Body); len(rest) > 0; _, rest = readCommand(rest) {
			reply.Body += string(fault) + "\r\n"
		}
		return reply
	}
}

// isRefusedWrite tells the errors that FailRedis causes from those of a broken script.
func isRefusedWrite(err error) bool {
	return err != nil && (strings.Contains(err.Error(), "OOM ") || strings.Contains(err.Error(), "NOREPLICAS "))
}

// LoseBackend has Envoy answer 503 itself, as it does when it cannot reach the backend.
func (s *Stream) LoseBackend() *Stream {
	reply := localReply{
		status: http.StatusServiceUnavailable, body: "upstream connect error", grpcStatus: -1,
		details: "upstream_reset_before_response_started{remote_connection_failure}",
	}
	return s.step(func() { s.replyLocally(reply) })
}
