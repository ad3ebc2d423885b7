package rawio

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Wrap returns a connection that behaves as conn does.
func Wrap(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	c := &rawConn{TCPConn: tcp, raw: raw}
	c.reading.trap, c.writing.trap = syscall.SYS_READ, syscall.SYS_WRITE
	c.reading.try, c.writing.try = c.reading.attempt, c.writing.attempt
	return c
}

type rawConn struct {
	*net.TCPConn
	raw              syscall.RawConn
	reading, writing call
}

// A call is one direction's system call. Its state lives here so that it allocates nothing.
type call struct {
	sync.Mutex
	trap  uintptr
	try   func(fd uintptr) bool
	buf   []byte
	n     int
	errno syscall.Errno
}

func (c *call) attempt(fd uintptr) (done bool) {
	for {
		n, _, errno := syscall.RawSyscall(c.trap, fd, uintptr(unsafe.Pointer(&c.buf[0])), uintptr(len(c.buf))) //nolint:gosec // as package syscall does it
		if c.n, c.errno = int(n), errno; errno != syscall.EINTR {
			return errno != syscall.EAGAIN
		}
	}
}

func (c *call) run(wait func(func(uintptr) bool) error, op string, buf []byte) (int, error) {
	c.buf = buf
	err := wait(c.try)
	if c.buf = nil; err == nil && c.errno != 0 {
		err = &net.OpError{Op: op, Net: "tcp", Err: os.NewSyscallError(op, c.errno)}
	}
	if err != nil {
		return 0, err
	}
	return c.n, nil
}

func (c *rawConn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	c.reading.Lock()
	defer c.reading.Unlock()
	n, err := c.reading.run(c.raw.Read, "read", p)
	if n == 0 && err == nil {
		err = io.EOF
	}
	return n, err
}

func (c *rawConn) Write(p []byte) (total int, err error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	for n := 0; total < len(p) && err == nil; total += n {
		n, err = c.writing.run(c.raw.Write, "write", p[total:])
	}
	return total, err
}

// ReadFrom sends part of a file. A call that waited for the disk would hold up the
// whole process, so from a piece that is not in memory on, or once a call has been
// slow after all, or fails, the rest goes the ordinary way.
func (c *rawConn) ReadFrom(r io.Reader) (total int64, err error) {
	const slow, most = 3 * time.Millisecond, 4 << 20
	part, _ := r.(*io.LimitedReader)
	if part == nil {
		return c.TCPConn.ReadFrom(r)
	}
	if file, ok := part.R.(*os.File); ok && is64Bit {
		source := file.Fd()
		offset, _, _ := syscall.RawSyscall(syscall.SYS_LSEEK, source, 0, io.SeekCurrent)
		err = c.raw.Write(func(fd uintptr) (done bool) {
			for start := time.Now(); part.N > 0 && time.Since(start) < slow; {
				from, size := offset+uintptr(total), uintptr(min(part.N, most))
				if start = time.Now(); !inMemory(source, from) || !inMemory(source, from+size-1) {
					break
				}
				n, _, errno := syscall.RawSyscall6(syscall.SYS_SENDFILE, fd, source, 0, size, 0, 0)
				if errno != 0 || n == 0 {
					return errno != syscall.EAGAIN
				}
				total, part.N = total+int64(n), part.N-int64(n)
			}
			return true
		})
	}
	if err != nil || part.N == 0 {
		return total, err
	}
	n, err := c.TCPConn.ReadFrom(r)
	return total + n, err
}

// is64Bit says that an offset fits one argument of a system call.
const is64Bit = unsafe.Sizeof(uintptr(0)) == 8

// inMemory reports whether a file's byte is sure to be had without waiting.
func inMemory(fd, offset uintptr) bool {
	var b byte
	vector := syscall.Iovec{Base: &b, Len: 1}
	n, _, _ := syscall.RawSyscall6(unix.SYS_PREADV2, fd, uintptr(unsafe.Pointer(&vector)), 1, offset, 0, unix.RWF_NOWAIT) //nolint:gosec // as package unix does it
	return n == 1
}

// Seek sets a file's offset.
func Seek(file *os.File, offset int64) error {
	if is64Bit {
		if _, _, errno := syscall.RawSyscall(syscall.SYS_LSEEK, file.Fd(), uintptr(offset), io.SeekStart); errno == 0 {
			return nil
		}
	}
	_, err := file.Seek(offset, io.SeekStart)
	return err
}
