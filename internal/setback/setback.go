// Package setback says why a peer was passed over or a fetch repeated. A setback costs a hit and
// never a request, so it is logged at debug level, and counted by its reason for /metrics.
package setback

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"sync"
)

// A Reason is a label in /metrics, such as "peer_silent". Each package declares its own as constants.
type Reason string

const reasonKey = "reason"

// Note records a setback. peer is the node or site concerned, or zero. logger and cause may be nil.
func Note(logger *slog.Logger, reason Reason, peer uint64, cause error) {
	if logger == nil {
		return
	}
	attributes := []slog.Attr{slog.String(reasonKey, string(reason))}
	if peer != 0 {
		attributes = append(attributes, slog.String("peer", fmt.Sprintf("%x", peer)))
	}
	if cause != nil {
		attributes = append(attributes, slog.String("error", cause.Error()))
	}
	logger.LogAttrs(context.Background(), slog.LevelDebug, message, attributes...)
}

const message = "a source was passed over, or a fetch repeated"

// Counts has the number of setbacks for each reason. Its zero value is ready for use.
type Counts struct {
	mu       sync.Mutex
	byReason map[Reason]uint64
}

// Snapshot returns the counts so far.
func (c *Counts) Snapshot() map[Reason]uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.byReason)
}

func (c *Counts) add(reason Reason) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byReason == nil {
		c.byReason = map[Reason]uint64{}
	}
	c.byReason[reason]++
}

// Logger returns a logger that counts each setback, at any level, and otherwise does what next does.
func (c *Counts) Logger(next *slog.Logger) *slog.Logger {
	return slog.New(counter{next: next.Handler(), counts: c})
}

type counter struct {
	next   slog.Handler
	counts *Counts
}

func (counter) Enabled(context.Context, slog.Level) bool { return true }

func (c counter) Handle(ctx context.Context, record slog.Record) error {
	record.Attrs(func(attribute slog.Attr) bool {
		if record.Message == message && attribute.Key == reasonKey {
			c.counts.add(Reason(attribute.Value.String()))
		}
		return true
	})
	if !c.next.Enabled(ctx, record.Level) {
		return nil
	}
	return c.next.Handle(ctx, record)
}

func (c counter) WithAttrs(attributes []slog.Attr) slog.Handler {
	return counter{c.next.WithAttrs(attributes), c.counts}
}

func (c counter) WithGroup(name string) slog.Handler {
	return counter{c.next.WithGroup(name), c.counts}
}
