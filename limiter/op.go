package limiter

// Kind is what an Op does. The Lua script knows these numbers.
type Kind uint8

// The kinds of Op.
const (
	// Take asks for room, and takes it if every quota has some.
	Take Kind = iota + 1
	// Refund gives back what the Take at Op.At took.
	Refund
	// Confirm charges an attempt, and ends its hold if it has one.
	Confirm
	// Reset ends an attempt's hold and clears the counts, if they were spelt alike.
	Reset
	// Block blocks the key for the last step of the penalty.
	Block
	// Tally reports refusals that a proxy made at Op.At without asking, and charges Cost for them.
	Tally
	// Inspect reads the record and changes nothing.
	Inspect
)

// An Op is one atomic step on one key's Record.
type Op struct {
	Kind Kind
	Key  Key
	// Quotas must not change while any store may hold the Op. With none, only a block can refuse.
	Quotas []Quota
	// Cost 0 checks that the key is within its quotas, and takes nothing.
	Cost int64
	// Hold makes a Take reserve its cost instead of charging it, for at most
	// this long. Lockouts and concurrency slots are holds.
	Hold Duration
	// Patience is how long the request could wait. A refusal that it can wait
	// out is no breach: it is neither charged nor punished.
	Patience Duration
	// Books lets a Take that can wait for room pay for it now: see [Op.CanBook].
	// Its Result is Exceeded and Taken, and the room is its own once Wait has passed.
	Books bool
	// CatchUp lets a Take use the room that a bucket had to spare in so much of
	// the recent past. Requests reach a store in clumps, and without this a
	// bucket that refills between two clumps would fall short of its rate.
	CatchUp Duration
	// CountRefused charges a Take that is refused.
	CountRefused bool
	// DryRun keeps an allowed Take from taking anything.
	DryRun   bool
	Penalty  Penalty
	Spelling Spelling
	// At is Result.At of the Take that this Op settles, or 0 if that took nothing.
	At Instant
	// Ticket names an attempt's hold in a store whose replies can get lost. That store sets it.
	Ticket Ticket
	// OnLock, if set, is called when a Confirm uses up the last attempt.
	OnLock func()
}

// catchUp returns the CatchUp of a Take. Other kinds have none.
func (op *Op) catchUp() Duration {
	if op.Kind != Take {
		return 0
	}
	return op.CatchUp
}

// IsConcurrency reports whether the Op's holds are concurrency slots.
func (op *Op) IsConcurrency() bool {
	return len(op.Quotas) == 1 && op.Quotas[0].Algorithm == Concurrency
}

// CanBook reports whether the Op's room lies at a time that is known in advance, as it does in a single bucket.
func (op *Op) CanBook() bool {
	return len(op.Quotas) == 1 && op.Quotas[0].Algorithm.IsBucket() && op.Hold == 0 && op.Cost > 0
}

// A Ticket is a positive number below 2^53, or 0 for none.
type Ticket int64

// A Penalty is the blocks that follow breaches. The zero Penalty blocks nothing.
type Penalty struct {
	// Steps are the lengths of the first block, the second, and so on. The last one repeats.
	Steps []Duration
	// Memory is how long a breach counts towards the next step.
	Memory Duration
}

// Spelling is a 48-bit digest of how an account name was written, or 0 for a key that is no account.
type Spelling int64

// MixedSpelling stands for several spellings.
const MixedSpelling Spelling = 1

// Verdict is the answer to a Take. The Lua script knows these numbers.
type Verdict uint8

// The verdicts.
const (
	Allowed Verdict = iota
	// Exceeded means that a quota has no room.
	Exceeded
	// Busy means that the room which is left is held by requests in flight.
	Busy
	// Blocked means that the key is serving a block.
	Blocked
)

func (v Verdict) String() string { return [...]string{"allowed", "exceeded", "busy", "blocked"}[v] }

// BusyWait is the wait reported when requests in flight may end at any moment.
const BusyWait = Second

// A Result is what an Op found and did.
type Result struct {
	Verdict Verdict
	// Taken reports that the cost was charged or held.
	Taken bool
	// Tripped reports that this Op began a block, or that a Confirm began a lock.
	Tripped bool
	// At is the time on the store's clock.
	At Instant
	// Wait is how long a refused request must wait for room.
	Wait Duration

	// Quota is the index of the quota that Used and Reset describe: the one
	// with the longest wait, or else with the least share left.
	Quota int
	// Used includes holds, and this request if it was Taken.
	Used int64
	// Reset is the time until the window ends, the log's oldest entry leaves,
	// or the bucket is whole again. It is never less than Wait.
	Reset Duration
}

// CanWaitOut reports whether the Op's patience covers the refusal.
func (op *Op) CanWaitOut(r *Result) bool {
	return op.Patience > 0 && r.Verdict != Blocked && (r.Verdict == Busy || r.Wait <= op.Patience)
}
