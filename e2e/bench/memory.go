package main

import (
	"fmt"
	"os"
	"strconv"
	"time"
)

// Envoy gives back most of the memory that compiling has left free within settleTime. Its
// allocator keeps the rest for a minute, in case it is needed again, and that has gone by restTime.
const settleTime, restTime = 5 * time.Second, 80 * time.Second

// settledMemory returns a process's resident size, in bytes.
func settledMemory(s *scope, pid int) int64 {
	time.Sleep(settleTime)
	return residentMemory(s, pid)
}

func residentMemory(s *scope, pid int) int64 { return statusBytes(s, pid, "VmRSS") }

// peakMemory returns the greatest resident size since resetPeakMemory.
func peakMemory(s *scope, pid int) int64 { return statusBytes(s, pid, "VmHWM") }

func resetPeakMemory(s *scope, pid int) {
	s.check(os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", pid), []byte("5"), 0))
}

func statusBytes(s *scope, pid int, field string) int64 {
	kibibytes, err := strconv.ParseInt(inFile(fmt.Sprintf("/proc/%d/status", pid), field+`:\s*(\d+) kB`), 10, 64)
	s.check(err)
	return kibibytes << 10
}
