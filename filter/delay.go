package filter

import (
	"slices"

	"weir/config"
	"weir/limiter"
)

// busyPoll is how often a delayed request asks for room that others may give back at any moment.
const busyPoll = 10 * limiter.Millisecond

// A lane is the requests that wait for one key, in order of arrival. Only the first asks the store.
type lane struct {
	key     string
	rule    *config.Rule
	streams []*Stream
	// askedAt is when the first last asked, and readyAt when it should again.
	askedAt, readyAt limiter.Instant
	// quota is the index of the quota that last lacked room.
	quota int
}

// lanes is a worker's delayed requests.
type lanes struct {
	byKey   map[string]*lane
	waiting map[*config.Rule]int
}

func (l *lanes) isBusy() bool { return len(l.byKey) > 0 }

// admit lets the first request of each lane ask again, when its time has come.
func (l *lanes) admit(turns *turns, now limiter.Instant) {
	for _, lane := range l.byKey {
		for turns.left > 0 && len(lane.streams) > 0 && lane.streams[0].phase == delayed &&
			(now >= lane.readyAt || now < lane.askedAt) { // or the clock has stepped back
			lane.askedAt, lane.readyAt = now, now
			lane.streams[0].takeTurn(now, (*Stream).ask)
		}
	}
}

// joinsLane sets each check's patience, and reports whether the request must wait behind others.
func (s *Stream) joinsLane(now limiter.Instant) bool {
	for i := s.plan.RoundStart(); i < len(s.plan.Checks); i++ {
		c, rule := &s.plan.Checks[i], s.plan.Origins[i].Rule
		if rule.Delay == 0 || c.Action != limiter.Deny {
			continue
		}
		c.Op.Patience = min(max(s.arrived.Add(rule.Delay).Sub(now), 0), rule.Delay)
		if s.lane != nil {
			continue // It is first in its lane.
		}
		hasRoom := s.plugin.lanes.waiting[rule] < rule.MaxWaiting
		ahead := s.plugin.lanes.byKey[string(c.Op.Key)]
		if ahead == nil || len(c.Op.Quotas) == 0 {
			if !hasRoom {
				c.Op.Patience = 0
			}
			continue
		}

		index := min(ahead.quota, len(c.Op.Quotas)-1)
		quota := c.Op.Quotas[index]
		wait := max(ahead.readyAt.Sub(now), 0) + quota.LeastTimeFor(int64(len(ahead.streams))*c.Op.Cost)
		if hasRoom && wait <= c.Op.Patience {
			s.plan.Reopen()
			s.enterLane(ahead, now)
			return true
		}
		// Its turn cannot come in time. The store need hear of that only if it keeps track of breaches.
		if c.Op.Patience = 0; !rule.CountRefused && len(rule.Penalty.Steps) == 0 {
			c.State = limiter.Answered
			c.Result = limiter.Result{Verdict: limiter.Exceeded, At: now, Wait: wait, Reset: wait, Quota: index, Used: quota.Capacity}
		}
	}
	return false
}

// postpone has the request wait for the room that the given check lacked.
func (s *Stream) postpone(index int, now limiter.Instant) {
	all := &s.plugin.lanes
	c, rule := s.plan.Checks[index], s.plan.Origins[index].Rule
	s.plan.Reopen()
	if s.lane != nil && s.lane.key != string(c.Op.Key) {
		s.leaveLane()
	}
	if s.lane == nil {
		if all.byKey[string(c.Op.Key)] != nil || all.waiting[rule] >= rule.MaxWaiting {
			s.ask(now) // Others came to wait while this one asked.
			return
		}
		if all.byKey == nil {
			all.byKey, all.waiting = map[string]*lane{}, map[*config.Rule]int{}
		}
		created := &lane{key: string(c.Op.Key), rule: rule}
		all.byKey[created.key] = created
		s.enterLane(created, now)
	}

	wait := c.Result.Wait
	if c.Result.Verdict == limiter.Busy {
		wait = min(busyPoll, c.Op.Patience)
	}
	s.phase, s.lane.quota = delayed, c.Result.Quota
	s.lane.askedAt, s.lane.readyAt = now, now.Add(max(wait, delayTick))
}

func (s *Stream) enterLane(lane *lane, now limiter.Instant) {
	p := s.plugin
	s.phase, s.lane, lane.streams = delayed, lane, append(lane.streams, s)
	p.lanes.waiting[lane.rule]++
	p.hurry(delayTick)
	if !s.wasDelayed {
		s.wasDelayed = true
		p.metrics.count(&p.metrics.of(lane.rule).delayed, now)
	}
}

func (s *Stream) leaveLane() {
	lane, all := s.lane, &s.plugin.lanes
	if lane == nil {
		return
	}
	place := slices.Index(lane.streams, s)
	s.lane, lane.streams = nil, slices.Delete(lane.streams, place, place+1)
	if all.waiting[lane.rule]--; all.waiting[lane.rule] == 0 {
		delete(all.waiting, lane.rule)
	}
	if len(lane.streams) == 0 {
		delete(all.byKey, lane.key)
	}
}
