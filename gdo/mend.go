package gdo

import (
	"time"

	"github.com/dcc-cache/dcc/internal/loop"
)

const mendInterval = 5 * time.Second

// keepMending saves the purges and thresholds again after the disk has refused or lost them.
// A save that fails is tried at the next beat.
func (d *Directory) keepMending() {
	for loop.Beat(d.ctx, mendInterval) {
		_ = d.ledger.Mend()
		_ = d.thresholds.Mend()
	}
	_ = d.ledger.Mend() // the thresholds are saved when they are closed
}
