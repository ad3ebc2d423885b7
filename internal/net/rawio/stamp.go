package rawio

import "os"

// A Stamp is what the file system says of an open file. Two stamps of it differ
// if it was written to in between, as far as the file system's clock can tell.
type Stamp struct {
	inode             uint64
	size              int64
	modified, changed int64 // Unix nanoseconds
}

func portableStamp(file *os.File) (Stamp, error) {
	info, err := file.Stat()
	if err != nil {
		return Stamp{}, err
	}
	return Stamp{size: info.Size(), modified: info.ModTime().UnixNano()}, nil
}
