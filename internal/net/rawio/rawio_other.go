//go:build !linux

package rawio

import (
	"io"
	"net"
	"os"
)

// Wrap returns conn.
func Wrap(conn net.Conn) net.Conn { return conn }

// Seek sets a file's offset.
func Seek(file *os.File, offset int64) error {
	_, err := file.Seek(offset, io.SeekStart)
	return err
}

// StampOf returns a file's stamp.
func StampOf(file *os.File) (Stamp, error) { return portableStamp(file) }
