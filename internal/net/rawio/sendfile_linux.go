package rawio

import (
	"io"
	"os"
	"syscall"
	"time"
	"unsafe"
)

const (
	// is64Bit says that an offset fits one argument of a system call.
	is64Bit = unsafe.Sizeof(uintptr(0)) == 8
	// maxPiece is the most that one raw call sends.
	maxPiece = 4 << 20
	// slowCall is how long a raw call may take before the rest goes the ordinary way.
	slowCall = 3 * time.Millisecond
)

// ReadFrom sends part of a file. A call that waited for the disk would hold up the
// whole process, so from a piece that is not all in memory on, or once a call has been
// slow after all, or fails, the rest goes the ordinary way.
func (c *rawConn) ReadFrom(r io.Reader) (total int64, err error) {
	part, _ := r.(*io.LimitedReader)
	if part == nil {
		return c.TCPConn.ReadFrom(r)
	}
	if file, ok := part.R.(*os.File); ok && is64Bit {
		total, err = c.sendFromMemory(file, part.N)
		part.N -= total
	}
	if err != nil || part.N == 0 {
		return total, err
	}
	n, err := c.TCPConn.ReadFrom(r)
	return total + n, err
}

// sendFromMemory sends up to length bytes from the file's offset on, for as long as that needs no disk.
func (c *rawConn) sendFromMemory(file *os.File, length int64) (sent int64, err error) {
	source := file.Fd()
	offset, _, _ := syscall.RawSyscall(syscall.SYS_LSEEK, source, 0, io.SeekCurrent)
	err = c.raw.Write(func(socket uintptr) (done bool) {
		// What is known to be in memory is forgotten at each wait for the client, which may be long.
		var ready int64
		for sent < length {
			start := time.Now()
			if ready == 0 {
				ready = min(length-sent, maxPiece)
				if !inMemory(source, int64(offset)+sent, ready) {
					return true
				}
			}
			n, _, errno := syscall.RawSyscall6(syscall.SYS_SENDFILE, socket, source, 0, uintptr(ready), 0, 0)
			if errno != 0 || n == 0 {
				return errno != syscall.EAGAIN
			}
			sent += int64(n)
			ready -= int64(n)
			if time.Since(start) >= slowCall {
				return true
			}
		}
		return true
	})
	return sent, err
}

// Seek sets a file's offset.
func Seek(file *os.File, offset int64) error {
	if is64Bit {
		_, _, errno := syscall.RawSyscall(syscall.SYS_LSEEK, file.Fd(), uintptr(offset), io.SeekStart)
		if errno == 0 {
			return nil
		}
	}
	_, err := file.Seek(offset, io.SeekStart)
	return err
}
