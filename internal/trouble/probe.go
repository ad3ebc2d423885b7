package trouble

import (
	"errors"
	"os"
)

// probeSize is enough for a new Raft log, and for any of the small files.
const probeSize = 64 << 10

// CheckWritable reports whether dir takes a small file now.
func CheckWritable(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return Unwritable(dir, err)
	}
	file, err := os.CreateTemp(dir, "probe")
	if err != nil {
		return Unwritable(dir, err)
	}
	_, err = file.Write(make([]byte, probeSize))
	err = errors.Join(err, file.Close(), os.Remove(file.Name()))
	if err != nil {
		return Unwritable(dir, err)
	}
	return nil
}
