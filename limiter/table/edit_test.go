package table

import (
	"testing"

	"weir/limiter"
)

func TestDeleteFreesOneRecordAndItsSpace(t *testing.T) {
	memory := &ProcessMemory{}
	table := open(t, memory, keysPerShard, nil) // One shard has both keys.
	long, neighbour := opFor("long", limiter.SlidingLog, 2000), opFor("neighbour", limiter.FixedWindow, 9)
	take(table, neighbour, noon)
	now := noon
	for range 1000 {
		now++
		take(table, long, now)
	}
	lent := func() int {
		value, _, _ := memory.Get(table.poolName)
		return shard(value).granules()
	}
	if has, err := table.Has(long.Key, now); !has || err != nil || lent() == 0 {
		t.Fatalf("the record exists: %v, %v; it has borrowed %d granules", has, err, lent())
	}

	for range 2 {
		if err := table.Delete(long.Key, now); err != nil {
			t.Fatal(err)
		}
	}
	if has, _ := table.Has(long.Key, now); has || lent() != 0 {
		t.Errorf("the record exists: %v; %d granules are lent", has, lent())
	}
	if used := take(table, neighbour, now).Used; used != 2 {
		t.Errorf("the neighbour has used %d, want 2", used)
	}
}
