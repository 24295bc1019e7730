// This module's one export sums up a run through every kind of control flow that Go has.
package main

import (
	"regexp"
	"runtime"
	"slices"
	"time"
)

func main() {}

//go:wasmexport run
func run() (sum uint64) {
	time.AfterFunc(time.Hour, func() {}) // The build expects a module that can poll.
	note := func(n int) { sum = sum*31 + uint64(n) }

	// Goroutines resume in the middle of a function.
	numbers, done := make(chan int), make(chan struct{})
	go func() {
		defer close(done)
		for n := range 200 {
			numbers <- deep(n * 3) // The stack grows, and so moves.
		}
	}()
receive:
	for {
		select {
		case n := <-numbers:
			note(n)
			if n%16 == 0 {
				runtime.GC()
			}
		case <-done:
			break receive
		}
	}

	for n := range slices.Values([]int{0, 1, 2, 3, 4, 5, 6, 7}) {
		note(recovered(n))
	}
	for _, match := range regexp.MustCompile(`(a|b)+c`).FindAllStringIndex("abc xbbc ac bd", -1) {
		note(match[1])
	}
	return sum
}

func deep(n int) int {
	switch {
	case n == 0:
		return 1
	case n%3 == 0:
		return deep(n-1) + n
	}
	return deep(n-1) ^ n
}

func recovered(n int) (result int) {
	defer func() {
		if recover() != nil {
			result = 100 + n
		}
	}()
	return []int{7, 8, 9, 10}[n] / (n - 2)
}
