package power

import (
	"bytes"
	"context"
	"os/exec"
	"time"
)

func systemOnBattery(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	// The first line is "Now drawing from 'Battery Power'", or 'AC Power', or 'UPS Power'.
	report, err := exec.CommandContext(ctx, "/usr/bin/pmset", "-g", "ps").Output()
	return err == nil && bytes.Contains(report, []byte("'Battery Power'"))
}
