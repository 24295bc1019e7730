package redis

import (
	"cmp"
	"errors"
	"slices"

	"weir/limiter"
)

func (s *Store) send(b *batch, now limiter.Instant) {
	s.callouts++
	b.callout, b.sent, b.shard.lastSent = s.callouts, now, now
	err := s.options.Transport.Post(s.options.Wire.Headers(), s.encode(b, s.options.Wire), s.calloutTimeout(),
		func(response Response, now limiter.Instant) { s.receive(b, response, now) })
	if err == nil {
		b.shard.inFlight = append(b.shard.inFlight, b)
		return
	}
	for i := range b.calls {
		if c := &b.calls[i]; !c.answered && c.op.Kind != limiter.Take {
			s.retryLater(c)
		}
	}
	s.failed(b, err, now)
	s.finish(b, now)
}

func (s *Store) receive(b *batch, response Response, now limiter.Instant) {
	sh := b.shard
	sh.inFlight = slices.DeleteFunc(sh.inFlight, func(other *batch) bool { return other == b })
	answered, resend, err := s.readAnswers(b, s.options.Wire.Replies(response.Body()), now)
	isOwnFault := err != nil && s.stalls.explain(err, b.sent, now)
	if err != nil {
		err = withHTTPStatus(err, response)
		if isFromReplica(err) {
			s.failover.lastReplica = now
		}
	}

	if !b.late {
		if answered > 0 || resend {
			sh.moveUp(b, now)
		}
		switch {
		case err != nil && errors.As(err, &writeError{}):
			s.refusedWrite(b, err, now)
		case answered > 0:
			s.options.Observer.CalloutAnswered(now.Sub(b.sent))
			sh.isNear = sh.isNear || now.Sub(b.sent) <= shortGather
			s.succeeded(b)
			if err != nil {
				s.options.Observer.CalloutFailed()
			}
		case isOwnFault:
			s.options.Observer.CalloutFailed()
		case !resend:
			s.failed(b, err, now)
		}
	}
	if resend {
		b.silence = StartStopwatch(now)
		s.send(b, now)
	} else {
		s.finish(b, now)
	}
	s.Flush(now)
}

// readAnswers handles each call's reply. It returns how many were valid answers,
// whether some calls must be sent again in another way, and the first error.
func (s *Store) readAnswers(b *batch, replies []byte, now limiter.Instant) (answered int, resend bool, firstErr error) {
	order := b.order
	step, hadSource := len(order), b.withSource
	if b.apart {
		step = 1
	}

	for ; len(order) > 0; order = order[step:] {
		var answers []byte
		var err error
		answers, replies, err = readAnswer(replies)
		if err == nil && !holdsAnswers(answers, step) {
			err = ErrBadAnswer
		}
		for _, i := range order[:step] {
			c, callErr := &b.calls[i], err
			if err != nil && !c.answered && (!b.late || c.op.Kind != limiter.Take) && s.adapt(b, c, err, hadSource) {
				resend = true // The script did not run, so sending it again does not count twice.
				continue
			}
			if callErr == nil {
				var answer []byte
				answer, answers = cutAnswer(answers)
				callErr = s.deliver(b, c, answer, now)
			}
			if callErr == nil {
				answered++
			} else {
				if !b.shard.isFailing() && s.stalls.explain(callErr, b.sent, now) {
					c.markOverloaded()
				}
				if !c.answered { // Otherwise it has been repeated.
					s.retryOrCancel(c, callErr)
				}
				s.failClaims(c, now)
				firstErr = cmp.Or(firstErr, callErr)
			}
			c.answered = true
		}
	}
	return answered, resend, firstErr
}

// adapt reports whether Redis rejected a call only for how it was sent, and if so prepares another way.
func (s *Store) adapt(b *batch, c *call, err error, hadSource bool) bool {
	slotMoves := isReply(err, "TRYAGAIN")
	switch {
	case errors.Is(err, errNoScript) && !hadSource:
		b.withSource = true
	case !b.apart && s.options.Wire.Pipelines() && (slotMoves || isReply(err, "CROSSSLOT")):
		s.sharded = true
	case b.apart && slotMoves && c.hasReceipt():
		// The ledger is one key too many. A call that must not run twice waits for the move to end.
		c.isBare = !c.isInDoubt || c.makeRepeatable()
		return c.isBare
	case b.apart && slotMoves && c.reach == bothKeys && c.op.Kind != limiter.Block:
		c.reach = countsOnly
	case b.apart && (slotMoves || isReply(err, "NOCOUNTS")) && c.reach != hashOnly:
		c.reach = hashOnly
	default:
		return false
	}
	return true
}

func (s *Store) deliver(b *batch, c *call, data []byte, now limiter.Instant) error {
	answer, err := ParseAnswer(data, &c.op)
	switch {
	case err != nil:
		return err
	case answer.Admitted > c.times:
		return ErrBadAnswer
	case c.op.Kind == limiter.Confirm && answer.Rest.Tripped && c.op.OnLock != nil:
		c.op.OnLock()
	case c.op.Kind == limiter.Take && answer.Admitted < c.times:
		s.cacheRefusal(&c.op, answer.Rest, now)
	}

	if b.late {
		if answer.Granted.Taken {
			s.cancel(c)
		}
		for place, overdue := range c.overdue {
			if result := answer.resultFor(place, c.times, c.op.Cost); result.Taken {
				overdue.Charged(s, result.At, now)
			}
		}
		return nil
	}
	for place, claim := range c.claims {
		result := answer.resultFor(place, c.times, c.op.Cost)
		result.Tripped = result.Tripped && place == answer.Admitted
		s.answer(claim, limiter.Answered, result, now)
	}
	c.claims = c.claims[:0]
	return nil
}
