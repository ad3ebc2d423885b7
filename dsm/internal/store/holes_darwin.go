package store

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

// allowHoles reports whether a file can have holes, which on macOS takes APFS.
func allowHoles(file *os.File, _ int64) bool {
	var stat unix.Statfs_t
	err := unix.Fstatfs(int(file.Fd()), &stat)
	return err == nil && unix.ByteSliceToString(stat.Fstypename[:]) == "apfs"
}

// punchHole frees the disk of whole blocks, which then read as zeros.
func punchHole(file *os.File, hole spans.Span) error {
	// x/sys has no fpunchhole_t. An fstore_t starts with the same fields: flags, a word of padding, offset and length.
	return unix.FcntlFstore(file.Fd(), unix.F_PUNCHHOLE, &unix.Fstore_t{Offset: hole.Start, Length: hole.Len()})
}
