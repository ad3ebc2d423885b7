package service

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// recordedEvents refuses what Windows does.
type recordedEvents struct{ kinds []string }

func (r *recordedEvents) add(kind, text string) error {
	if len(text) > 31_839 || strings.Contains(text, "\x00") {
		return errors.New("invalid parameter")
	}
	r.kinds = append(r.kinds, kind)
	return nil
}

func (r *recordedEvents) Info(_ uint32, text string) error    { return r.add("info", text) }
func (r *recordedEvents) Warning(_ uint32, text string) error { return r.add("warning", text) }
func (r *recordedEvents) Error(_ uint32, text string) error   { return r.add("error", text) }

func TestLogAndFailedStartBecomeEvents(t *testing.T) {
	var events recordedEvents
	out := eventWriter{&events}
	logger := slog.New(slog.NewTextHandler(out, nil))
	logger.Info("a peer says level=WARN " + strings.Repeat("x", 50_000))
	logger.Warn("the disk is full")
	logger.Error("the roster is damaged")
	Must(fmt.Fprintln(out, "dcc:", "cannot read level=INFO \x00"))
	if want := []string{"info", "warning", "error", "error"}; !slices.Equal(events.kinds, want) {
		t.Errorf("the events are %v", events.kinds)
	}
}

func TestTaskReportsAFailedStart(t *testing.T) {
	failure := errors.New("the port is taken")
	reported := make(chan error, 1)
	startTask(t.Context(), func(context.Context) error { return failure }, func(err error) { reported <- err })
	if err := <-reported; !errors.Is(err, failure) {
		t.Errorf("it reports %v", err)
	}
}

func TestOnlyTheManagerStopsATask(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, signal := context.WithCancel(t.Context())
		running := startTask(ctx, func(ctx context.Context) error {
			<-ctx.Done()
			return os.ErrClosed
		}, func(err error) { t.Errorf("a stop was taken for a failure: %v", err) })
		signal()
		synctest.Wait()
		if len(running.done) > 0 {
			t.Error("a signal ended the work")
		}
		if err := running.stop(); !errors.Is(err, os.ErrClosed) {
			t.Errorf("stop returns %v", err)
		}
	})
}

func TestProgramIsCopiedAndUpgraded(t *testing.T) {
	source := filepath.Join(t.TempDir(), "download.exe")
	target := filepath.Join(t.TempDir(), "dcc", "dcc.exe")
	check := func(want string) {
		t.Helper()
		got, files := Must(os.ReadFile(target)), Must(os.ReadDir(filepath.Dir(target)))
		if string(got) != want || len(files) != 1 {
			t.Errorf("the copy is %q, among %v", got, files)
		}
	}
	for _, version := range []string{"first", "second"} {
		Check(os.WriteFile(source, []byte(version), 0o600))
		Check(copyProgram(source, target))
		check(version)
	}
	Check(copyProgram(target, target))
	check("second")
	if copyProgram(source+".missing", target) == nil {
		t.Error("a missing program was copied")
	}
	check("second")
}
