package trouble

import (
	"log/slog"
	"slices"
	"sync"
)

// A Board lists the troubles that last, and logs each one when it begins. It is safe for concurrent use.
type Board struct {
	logger *slog.Logger

	mu       sync.Mutex
	warnings map[string][]string // by effect
}

// NewBoard returns an empty board.
func NewBoard(logger *slog.Logger) *Board {
	return &Board{logger: logger, warnings: map[string][]string{}}
}

// Set says why the node now suffers an effect, such as "this node cannot vote". A nil error says that it does not.
func (b *Board) Set(effect string, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	before := b.warnings[effect]
	delete(b.warnings, effect)
	for _, cause := range Split(err) {
		warning := Warning(effect, cause)
		b.warnings[effect] = append(b.warnings[effect], warning)
		if !slices.Contains(before, warning) {
			b.logger.Warn(warning)
		}
	}
	if err == nil && before != nil {
		b.logger.Info("this trouble is over: " + effect)
	}
}

// Warning returns the words in which a board lists one cause of an effect.
func Warning(effect string, cause error) string { return effect + ", because " + cause.Error() }

// Warnings returns the troubles in a steady order.
func (b *Board) Warnings() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	var all []string
	for _, warnings := range b.warnings {
		all = append(all, warnings...)
	}
	slices.Sort(all)
	return all
}
