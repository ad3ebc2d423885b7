package store

import (
	"encoding/binary"
	"os"

	"golang.org/x/sys/windows"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

// allowHoles marks a file as sparse, and reports whether its file system has such files.
func allowHoles(file *os.File, _ int64) bool {
	var returned uint32
	return windows.DeviceIoControl(windows.Handle(file.Fd()), windows.FSCTL_SET_SPARSE, nil, 0, nil, 0, &returned, nil) == nil
}

// punchHole frees the disk of whole blocks, which then read as zeros.
func punchHole(file *os.File, hole spans.Span) error {
	zeroData := make([]byte, 16) // a FILE_ZERO_DATA_INFORMATION
	binary.LittleEndian.PutUint64(zeroData, uint64(hole.Start))
	binary.LittleEndian.PutUint64(zeroData[8:], uint64(hole.End))
	var returned uint32
	return windows.DeviceIoControl(windows.Handle(file.Fd()), windows.FSCTL_SET_ZERO_DATA, &zeroData[0], uint32(len(zeroData)), nil, 0, &returned, nil)
}
