package replay

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"weir/config"
)

type closeCounter struct {
	io.Reader
	open *int
}

func (c closeCounter) Close() error {
	*c.open--
	return nil
}

func TestOnlyLogsThatOverlapInTimeAreOpenAtOnce(t *testing.T) {
	policy, err := config.Parse([]byte(`{"rules": [{"name": "r", "limit": "3/1m", "algorithm": "fixed_window"}]}`), nil)
	if err != nil {
		t.Fatal(err)
	}
	run, err := New(policy, Options{})
	if err != nil {
		t.Fatal(err)
	}
	// Two replicas each write a file a minute, and the newest files are given first.
	const minutes, line = 200, `{"start_time": %d, "method": "GET", "path": "/", "remote_addr": "192.0.2.1"}` + "\n"
	var inputs []Input
	open, mostOpen := 0, 0
	for i := range 2 * minutes {
		start := 1772366400 - 60*(i%minutes)
		text := fmt.Sprintf(line+line, start, start+30)
		inputs = append(inputs, Input{Name: fmt.Sprint(i), CanReopen: true, Progress: func(int) {}, Open: func() (io.ReadCloser, error) {
			open++
			mostOpen = max(mostOpen, open)
			return closeCounter{strings.NewReader(text), &open}, nil
		}})
	}
	if err := run.Read(t.Context(), inputs); err != nil {
		t.Fatal(err)
	}
	if mostOpen != 2 || open != 0 {
		t.Errorf("%d logs were open at once, and %d still are", mostOpen, open)
	}
	if got := run.Finish(0); got.Requests != 4*minutes || got.Refused != minutes || got.OutOfOrder != 0 || got.Logs[7].Requests != 2 {
		t.Errorf("got %d requests, %d refused, %d out of order", got.Requests, got.Refused, got.OutOfOrder)
	}
}
