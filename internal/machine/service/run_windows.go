package service

import (
	"context"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/kardianos/service"
	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/svc/eventlog"
)

const whereLogIs = "in Event Viewer, under Windows Logs > Application, with the source " + name

// Log returns where this process's errors and log go. A service has no standard error, so for one that is the event log.
func Log() io.Writer { return openLog() }

var openLog = sync.OnceValue(func() io.Writer {
	if service.Interactive() {
		return os.Stderr
	}
	events, err := eventlog.Open(name)
	if err != nil {
		return os.Stderr
	}
	return eventWriter{events}
})

// A program adapts a task to the service manager.
type program struct {
	start   func() *task
	running *task
}

func (p *program) Start(service.Service) error {
	p.running = p.start()
	return nil
}

func (p *program) Stop(service.Service) error { return p.running.stop() }

// Run calls work, and under the service manager, cancels it when told to stop.
func Run(ctx context.Context, work func(context.Context) error) error {
	if service.Interactive() {
		return work(ctx)
	}
	// An earlier release registered the service so. It still runs, because the machine's programs are set up to use it.
	if isLocalSystem() {
		_, _ = fmt.Fprintln(Log(), "dcc: the service runs as LocalSystem, which gives the machine to whoever can change its files: "+
			"run `dcc service install` again, as an administrator")
	}
	managed, err := Service{}.open(&program{start: func() *task { return startTask(ctx, work, exitForRestart) }})
	if err != nil {
		return err
	}
	return managed.Run()
}

// exitForRestart ends the process without telling the manager, which then starts it again.
func exitForRestart(cause error) {
	_, _ = fmt.Fprintln(Log(), "dcc:", cause)
	os.Exit(1)
}

func isLocalSystem() bool {
	user, err := windows.GetCurrentProcessToken().GetTokenUser()
	return err == nil && user.User.Sid.IsWellKnown(windows.WinLocalSystemSid)
}
