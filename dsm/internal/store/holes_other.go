//go:build !linux && !darwin && !windows

package store

import (
	"errors"
	"os"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

func allowHoles(*os.File, int64) bool { return false }

func punchHole(*os.File, spans.Span) error { return errors.ErrUnsupported }
