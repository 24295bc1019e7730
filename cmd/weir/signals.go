package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
)

// stopSignals returns a context that ends at the first signal to stop, and a channel that is closed at the second.
// A third kills the process. Call release when the command has ended.
func stopSignals(parent context.Context) (ctx context.Context, second <-chan struct{}, release func()) {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
	// A Ctrl-C also ends the reader of a pipeline, and the next line of output would then kill this process.
	brokenPipes := make(chan os.Signal, 1)
	signal.Notify(brokenPipes, syscall.SIGPIPE)

	ctx, stop := context.WithCancel(parent)
	hurry, released := make(chan struct{}), make(chan struct{})
	go func() {
		defer signal.Stop(signals)
		for _, react := range []func(){stop, func() { close(hurry) }} {
			select {
			case <-signals:
				react()
			case <-released:
				return
			}
		}
	}()
	return ctx, hurry, func() {
		stop()
		close(released)
		signal.Stop(brokenPipes)
	}
}
