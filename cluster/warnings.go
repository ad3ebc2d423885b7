package cluster

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/internal/trouble"
)

// The effects of trouble with the data folder.
const (
	cannotReturn = "this node may not return to its cluster after a restart"
	cannotVote   = "this node cannot vote on the roster, though it shares as usual"
)

// warningAge is how long a passing problem stays in the list.
const warningAge = 30 * time.Second

// A warningList has what `dcc status` warns of.
type warningList struct {
	logger *slog.Logger
	// lasting has the troubles whose end is known.
	lasting *trouble.Board

	mu       sync.Mutex
	lastSeen map[string]time.Time // The keys are the messages of passing problems.
}

func newWarningList(logger *slog.Logger) *warningList {
	return &warningList{logger: logger, lasting: trouble.NewBoard(logger), lastSeen: map[string]time.Time{}}
}

// add notes a passing problem. It logs each message only once, because loops meet the same problem again and again.
func (w *warningList) add(message string) {
	w.mu.Lock()
	_, repeated := w.lastSeen[message]
	w.lastSeen[message] = time.Now()
	w.mu.Unlock()
	if !repeated {
		w.logger.Warn(message)
	}
}

func (w *warningList) list() []string {
	warnings := w.lasting.Warnings()
	w.mu.Lock()
	defer w.mu.Unlock()
	for message, last := range w.lastSeen {
		if time.Since(last) < warningAge {
			warnings = append(warnings, message)
		}
	}
	slices.Sort(warnings)
	return warnings
}
