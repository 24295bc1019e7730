package replay

import (
	"cmp"
	"container/heap"
	"context"
)

// Read adds every request of the logs, merged by time. It keeps one request of each log in memory, and a file is open
// only while the replay is within its times, so there may be thousands of them.
func (r *Replay) Read(ctx context.Context, inputs []Input) error {
	cursors := make([]cursor, len(inputs))
	defer func() {
		for i := range cursors {
			cursors[i].close()
		}
	}()
	var unread byTime
	for i, input := range inputs {
		c := &cursors[i]
		c.Input, c.index = input, i
		if err := c.open(ctx); err != nil {
			return err
		}
		if c.CanReopen {
			c.close()
		}
		heap.Push(&unread, c)
	}

	for len(unread) > 0 {
		c := unread[0]
		if !c.isOpen() {
			if err := c.open(ctx); err != nil {
				return err
			}
		}
		entry := c.entry
		r.Add(&entry)
		switch found, err := c.advance(ctx); {
		case err != nil:
			return err
		case found:
			heap.Fix(&unread, 0)
		default:
			c.close()
			heap.Pop(&unread)
		}
	}
	for i := range cursors {
		r.tally.report.Logs = append(r.tally.report.Logs, cursors[i].log)
	}
	return nil
}

// byTime is a heap of logs by the time of their next request, and then in the order that they were given.
type byTime []*cursor

func (h byTime) Len() int      { return len(h) }
func (h byTime) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *byTime) Push(x any)   { *h = append(*h, x.(*cursor)) }

func (h byTime) Less(i, j int) bool {
	return cmp.Or(h[i].entry.Time.Compare(h[j].entry.Time), cmp.Compare(h[i].index, h[j].index)) < 0
}

func (h *byTime) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
