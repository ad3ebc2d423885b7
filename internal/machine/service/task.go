package service

import "context"

// A task is work as the Windows service manager drives it: start returns at once, and stop waits.
type task struct {
	cancel context.CancelFunc
	done   chan error
}

// startTask runs work. If that ends before stop is called, it calls ended with the result.
func startTask(ctx context.Context, work func(context.Context) error, ended func(error)) *task {
	// Only the manager stops a service. Windows also signals one when a user logs off.
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	t := &task{cancel: cancel, done: make(chan error, 1)}
	go func() {
		err := work(ctx)
		if ctx.Err() == nil {
			ended(err)
		}
		t.done <- err
	}()
	return t
}

func (t *task) stop() error {
	t.cancel()
	return <-t.done
}
