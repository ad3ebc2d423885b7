package rawio

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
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
		c.n, c.errno = int(n), errno
		if errno != syscall.EINTR {
			return errno != syscall.EAGAIN
		}
	}
}

func (c *call) run(wait func(func(uintptr) bool) error, op string, buf []byte) (int, error) {
	c.buf = buf
	err := wait(c.try)
	c.buf = nil
	if err == nil && c.errno != 0 {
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
