package main

import "testing"

func TestAgree(t *testing.T) {
	const answered, abandoned = 100_000, 64
	for counted, want := range map[int]bool{
		0: false, 99_000: false, 99_900: true, answered: true, answered + abandoned: true, answered + abandoned + 1: false,
	} {
		if err := agree(counted, answered, abandoned); (err == nil) != want {
			t.Errorf("a count of %d: got %v, want agreement to be %t", counted, err, want)
		}
	}
}
