package table

import (
	"encoding/binary"

	"weir/limiter"
)

// What carries a table from one Envoy to the next. None of this runs in the module.

// Values is a copy of some of the shared data, by name.
type Values map[string][]byte

// A Reader returns the values that have the names, in their order. One that does not exist is empty.
type Reader func(names ...string) ([][]byte, error)

// shardsPerRead bounds the time and the memory of one read.
const shardsPerRead = 1024

// Export returns the header and the shards of the table with the prefix, without what has expired. It returns nothing
// for a table that has no record, so that the next one takes its size from max_keys. The table may be in use.
func Export(read Reader, prefix string, now limiter.Instant) (Values, error) {
	name := NamePrefix(prefix)
	header, err := read(name + "header")
	if err != nil || len(header[0]) == 0 {
		return nil, err
	}
	_, shards, err := parseHeader(header[0])
	if err != nil {
		return nil, err
	}
	values := Values{}
	for first := 0; first < shards; first += shardsPerRead {
		names := make([]string, min(shardsPerRead, shards-first))
		for i := range names {
			names[i] = string(appendShardName(nil, name, first+i))
		}
		found, err := read(names...)
		if err != nil {
			return nil, err
		}
		for i, value := range found {
			if live, count := shard(value).copyLive(nil, 0, now); count > 0 {
				live.setGranules(shard(value).granules())
				values[names[i]] = live
			}
		}
	}
	if len(values) > 0 {
		values[name+"header"] = header[0]
	}
	return values, nil
}

// Resume readies an exported table for a new Envoy. It frees every reservation, since no request is in flight there, and adds the pool.
func Resume(values Values, prefix string) error {
	name := NamePrefix(prefix)
	_, shards, err := parseHeader(values[name+"header"])
	if err != nil {
		return err
	}
	lent := 0
	var shardName []byte
	for index := range shards {
		shardName = appendShardName(shardName[:0], name, index)
		if value := shard(values[string(shardName)]); len(value) >= shardHeaderSize {
			values[string(shardName)] = value.withoutReservations()
			lent += value.granules()
		}
	}
	values[name+"pool"] = binary.LittleEndian.AppendUint32(nil, uint32(lent))
	return nil
}

// withoutReservations returns a copy, in which a record that had none keeps its bytes.
func (s shard) withoutReservations() shard {
	freed := append(make(shard, 0, len(s)), s[:shardHeaderSize]...)
	var record limiter.Record
	for offset := shardHeaderSize; s.at(offset) != nil; offset += len(s.at(offset)) {
		e := s.at(offset)
		record.Decode(e.record())
		if record.FreeReservations() {
			freed = appendEntry(freed, e.fingerprint(), e.worth(), &record)
		} else {
			freed = append(freed, e...)
		}
	}
	return freed
}
