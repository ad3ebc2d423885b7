package admin

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"
)

// On Linux the spare place is an abstract socket, which needs no disk at all.
// It has no permissions either, so each side asks the kernel who the other is.

// offerSpare hands c to this user and to root, until it is closed.
func offerSpare(name string, c contact) (io.Closer, error) {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: "@" + name})
	if err != nil {
		return nil, err
	}
	go func() {
		for {
			conn, err := listener.AcceptUnix()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil { // out of descriptors
				time.Sleep(100 * time.Millisecond)
				continue
			}
			user, err := userOf(conn)
			if err == nil && (user == 0 || user == os.Geteuid()) {
				_ = json.NewEncoder(conn).Encode(c) // it fits in the socket's buffer
			}
			_ = conn.Close()
		}
	}()
	return listener, nil
}

// readSpare asks for the contact of the node in dir. Anyone can take a socket's
// name, so it believes only this user, root, and the owner of dir.
func readSpare(ctx context.Context, name, dir string) (c contact, err error) {
	conn, err := (&net.Dialer{Timeout: time.Second}).DialContext(ctx, "unix", "@"+name)
	if err != nil {
		return c, err
	}
	defer func() { _ = conn.Close() }()
	user, err := userOf(conn.(*net.UnixConn))
	if err != nil {
		return c, err
	}
	if user != 0 && user != os.Geteuid() && !owns(user, dir) {
		return c, errors.New("a stranger has the spare socket")
	}
	_ = conn.SetReadDeadline(time.Now().Add(time.Second))
	err = json.NewDecoder(io.LimitReader(conn, maxBody)).Decode(&c)
	if errors.Is(err, io.EOF) {
		return c, os.ErrPermission
	}
	return c, err
}

func owns(user int, dir string) bool {
	var stat syscall.Stat_t
	return syscall.Stat(dir, &stat) == nil && int(stat.Uid) == user
}

// userOf returns the user ID at the other end of conn.
func userOf(conn *net.UnixConn) (int, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var peer *syscall.Ucred
	var peerErr error
	err = raw.Control(func(fd uintptr) {
		peer, peerErr = syscall.GetsockoptUcred(int(fd), syscall.SOL_SOCKET, syscall.SO_PEERCRED)
	})
	if err := errors.Join(err, peerErr); err != nil {
		return 0, err
	}
	return int(peer.Uid), nil
}
