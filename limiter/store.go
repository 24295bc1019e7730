package limiter

// A Store applies Ops atomically. It belongs to one thread.
type Store interface {
	// Take answers every check whose State is Pending, or marks it Failed. It
	// returns true if it has done so. Otherwise it calls waiter once, later,
	// and never from within Take or Settle; until then the checks are its own.
	//
	// Once one of the checks Refuses, a store may spare itself work: see [Check.Moot].
	Take(checks []Check, now Instant, waiter Waiter) (done bool)

	// Settle applies an Op whose result no request waits for, ahead of any
	// later Take. It keeps no reference to op or its key.
	Settle(op *Op, now Instant)
}

// A Waiter is told when a store has answered.
type Waiter interface {
	StoreAnswered(now Instant)
}

// Action is what follows when a check has no room.
type Action uint8

// The actions.
const (
	Deny Action = iota
	Shadow
	Flag
)

// ActionNames lists the names that a policy uses.
var ActionNames = []string{"deny", "shadow", "flag"}

func (a Action) String() string { return ActionNames[a] }

// Fallback is what follows when the store fails.
type Fallback uint8

// The fallbacks.
const (
	FailOpen Fallback = iota
	CountLocally
	FailClosed
)

// State is how far a Check has come.
type State uint8

// The states of a Check.
const (
	Pending State = iota
	Answered
	// Failed means that the store gave no answer.
	Failed
	// Skipped means that the request was refused whatever the answer.
	Skipped
)

// A Check is one Take that a request must pass.
type Check struct {
	Op       Op
	Action   Action
	Fallback Fallback

	State  State
	Result Result

	local   bool // answered by the fallback store
	settled bool
	// redeemed marks a booking whose time has come, which stays while the rest of its round is asked again.
	redeemed bool
	// withheld is the Op's penalty, while the first ask goes without it.
	withheld Penalty
	// suspected is that ask's refusal, while a second looks into it.
	suspected Result
}

// Exceeds reports whether the store found no room.
func (c *Check) Exceeds() bool { return c.State == Answered && c.Result.Verdict != Allowed }

// IsBooked reports whether the check has paid for room that it must wait for.
func (c *Check) IsBooked() bool {
	return c.Op.Books && c.Result.Taken && !c.settled && c.Exceeds() && c.Op.CanWaitOut(&c.Result)
}

// Refuses reports whether the check stops the request.
func (c *Check) Refuses() bool { return c.Action == Deny && c.Exceeds() }

// Moot reports whether the check should take nothing once another has refused the request.
func (c *Check) Moot() bool { return !c.Op.CountRefused && c.suspected.Verdict == Allowed }

// Quota returns the quota that the result describes, or the zero Quota if the check has none.
func (c *Check) Quota() Quota {
	if c.Result.Quota < len(c.Op.Quotas) {
		return c.Op.Quotas[c.Result.Quota]
	}
	return Quota{}
}

// AnyRefuses reports whether one of the checks stops the request, and for longer than it can wait.
func AnyRefuses(checks []Check) bool {
	for i := range checks {
		if c := &checks[i]; c.Refuses() && !c.Op.CanWaitOut(&c.Result) {
			return true
		}
	}
	return false
}
