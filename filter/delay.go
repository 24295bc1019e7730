package filter

import (
	"slices"

	"weir/config"
	"weir/limiter"
)

// busyPoll is how often a delayed request asks for room that others may give back at any moment.
const busyPoll = 10 * limiter.Millisecond

// A lane is the requests that wait for one key under one rule, in order of arrival. Only the first asks the store.
type lane struct {
	laneID
	streams []*Stream
	// askedAt is when the first last asked, and readyAt when it should again.
	askedAt, readyAt limiter.Instant
	// quota is the index of the quota that last lacked room.
	quota int
}

type laneID struct {
	rule *config.Rule
	key  string
}

// lanes is a worker's delayed requests.
type lanes struct {
	byID    map[laneID]*lane
	waiting map[*config.Rule]int
}

func (l *lanes) isBusy() bool { return len(l.byID) > 0 }

// admit lets the first request of each lane ask again, when its time has come.
func (l *lanes) admit(turns *turns, now limiter.Instant) {
	for _, lane := range l.byID {
		for turns.left > 0 && len(lane.streams) > 0 && lane.streams[0].phase == delayed &&
			(now >= lane.readyAt || now < lane.askedAt) { // or the clock has stepped back
			lane.askedAt, lane.readyAt = now, now
			lane.streams[0].takeTurn(now, (*Stream).ask)
		}
	}
}

// lookAtLanes sets each check's patience, and answers a check for which others are already waiting. The
// request's other checks are still asked, so one that they refuse never takes a place in a lane.
func (s *Stream) lookAtLanes(now limiter.Instant) {
	all := &s.plugin.lanes
	for i := s.plan.RoundStart(); i < len(s.plan.Checks); i++ {
		c, rule := &s.plan.Checks[i], s.plan.Origins[i].Rule
		if rule.Delay == 0 || c.Action != limiter.Deny || len(c.Op.Quotas) == 0 {
			continue
		}
		c.Op.Patience = min(max(s.arrived.Add(rule.Delay).Sub(now), 0), rule.Delay)
		if s.lane != nil {
			continue // It is first in its lane.
		}
		ahead := all.byID[laneID{rule, string(c.Op.Key)}]
		if !all.hasPlace(ahead, c, rule, now) {
			c.Op.Patience = 0
		}
		// The store need hear of a request that has no turn only if it keeps track of breaches.
		if ahead != nil && (c.Op.Patience > 0 || !rule.CountRefused && len(rule.Penalty.Steps) == 0) {
			c.State, c.Result = limiter.Answered, ahead.refusalFor(c, now)
		}
	}
}

// hasPlace reports whether the check may wait, behind the given lane if there is one.
func (l *lanes) hasPlace(ahead *lane, c *limiter.Check, rule *config.Rule, now limiter.Instant) bool {
	return l.waiting[rule] < rule.MaxWaiting && (ahead == nil || ahead.refusalFor(c, now).Wait <= c.Op.Patience)
}

// refusalFor says how long a check would wait at the least, behind all that are in the lane.
func (l *lane) refusalFor(c *limiter.Check, now limiter.Instant) limiter.Result {
	index := min(l.quota, len(c.Op.Quotas)-1)
	quota := c.Op.Quotas[index]
	wait := max(l.readyAt.Sub(now), 0) + quota.LeastTimeFor(int64(len(l.streams))*c.Op.Cost)
	return limiter.Result{Verdict: limiter.Exceeded, At: now, Wait: wait, Reset: wait, Quota: index, Used: quota.Capacity}
}

// postpone has the request wait for the room that the given check lacked.
func (s *Stream) postpone(index int, now limiter.Instant) {
	all := &s.plugin.lanes
	c, rule := s.plan.Checks[index], s.plan.Origins[index].Rule
	s.plan.Reopen()
	if s.lane != nil && s.lane.laneID != (laneID{rule, string(c.Op.Key)}) {
		s.leaveLane()
	}
	if s.lane == nil {
		ahead := all.byID[laneID{rule, string(c.Op.Key)}]
		if !all.hasPlace(ahead, &c, rule, now) {
			s.ask(now) // Others took the place while this one asked, and now it has no patience.
			return
		}
		if ahead != nil {
			s.enterLane(ahead, now)
			return
		}
		if all.byID == nil {
			all.byID, all.waiting = map[laneID]*lane{}, map[*config.Rule]int{}
		}
		created := &lane{laneID: laneID{rule, string(c.Op.Key)}}
		all.byID[created.laneID] = created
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
		delete(all.byID, lane.laneID)
	}
}
