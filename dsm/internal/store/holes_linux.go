package store

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

// allowHoles reports whether a file of that length can have holes. It tries one beyond the end, which changes no byte.
func allowHoles(file *os.File, length int64) bool {
	return punchHole(file, spans.Span{Start: length, End: length + BlockSize}) == nil
}

// punchHole frees the disk of whole blocks, which then read as zeros.
func punchHole(file *os.File, hole spans.Span) error {
	return unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, hole.Start, hole.Len())
}
