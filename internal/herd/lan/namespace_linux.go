package lan

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// A namespace is a network namespace, which its open file keeps alive.
type namespace struct{ file *os.File }

func newNamespace() (*namespace, error) {
	s := &namespace{}
	err := onBorrowedThread(func() (err error) {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return err
		}
		s.file, err = os.Open(threadNamespace)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot make a network namespace (%w): run this as root, and not in an unprivileged container", err)
	}
	return s, nil
}

func (s *namespace) close() { _ = s.file.Close() }

// path names the namespace to another process.
func (s *namespace) path() string {
	return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), s.file.Fd())
}

// do calls work in the namespace. The sockets and processes that it makes stay there, but goroutines that it starts are outside.
func (s *namespace) do(work func() error) error {
	return onBorrowedThread(func() error {
		if err := enter(s.file); err != nil {
			return err
		}
		return work()
	})
}

func (s *namespace) start(cmd *exec.Cmd) error {
	// In a group of its own, the command does not get the terminal's Ctrl-C, and so does not seem to have failed.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	return s.do(cmd.Start)
}

// onBorrowedThread calls work on a thread that it may move to another namespace, and then moves the thread back.
func onBorrowedThread(work func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		home, err := os.Open(threadNamespace)
		if err != nil {
			runtime.UnlockOSThread()
			done <- err
			return
		}
		err = work()
		// A thread that cannot return stays locked, and so ends with this goroutine.
		if enter(home) == nil {
			runtime.UnlockOSThread()
		}
		_ = home.Close()
		done <- err
	}()
	return <-done
}

func enter(file *os.File) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	var refusal error
	err = raw.Control(func(fd uintptr) { refusal = unix.Setns(int(fd), unix.CLONE_NEWNET) })
	if err != nil {
		return err
	}
	return refusal
}

// Freeze stops a process without ending it, as if its machine hung.
func Freeze(process *os.Process) error {
	return process.Signal(syscall.SIGSTOP)
}
