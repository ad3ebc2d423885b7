package trust

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A finder finds the process that has a socket.
type finder struct {
	// last is the ID of the one that it found last, which often opens the next connection too.
	last atomic.Int64
}

// find returns nil if the process cannot be seen.
func (f *finder) find(client, proxy netip.AddrPort) *process {
	socket, err := describeSocket(client, proxy)
	if err != nil || os.Geteuid() != 0 && int(socket.User) != os.Geteuid() {
		return nil
	}
	link := fmt.Sprintf("socket:[%d]", socket.Inode)
	last := int(f.last.Load())
	if hasDescriptor(last, link) {
		return readProcess(processFolder(last))
	}
	for _, id := range newestFirst() {
		if id != last && hasDescriptor(id, link) {
			f.last.Store(int64(id))
			return readProcess(processFolder(id))
		}
	}
	return nil
}

func processFolder(id int) string { return "/proc/" + strconv.Itoa(id) }

func namesIn(path string) []string {
	folder, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer func() { _ = folder.Close() }()
	names, _ := folder.Readdirnames(0)
	return names
}

// newestFirst returns the IDs of all processes. A client has usually just started.
func newestFirst() []int {
	var ids []int
	for _, name := range namesIn("/proc") {
		id, err := strconv.Atoi(name)
		if err == nil {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	slices.Reverse(ids)
	return ids
}

func hasDescriptor(id int, link string) bool {
	folder := filepath.Join(processFolder(id), "fd")
	for _, name := range slices.Backward(namesIn(folder)) {
		target, _ := os.Readlink(filepath.Join(folder, name))
		if target == link {
			return true
		}
	}
	return false
}

// The messages of sock_diag(7).
type (
	socketID struct {
		SourcePort, DestinationPort [2]byte
		Source, Destination         [16]byte
		Interface                   uint32
		Cookie                      [2]uint32
	}
	socketQuery struct {
		Header                          unix.NlMsghdr
		Family, Protocol, Extensions, _ uint8
		States                          uint32
		ID                              socketID
	}
	socketDescription struct {
		Header                                      unix.NlMsghdr
		Family, State, Timer, Retransmissions       uint8
		ID                                          socketID
		Expires, ReadQueue, WriteQueue, User, Inode uint32
	}
)

func newSocketQuery(source, destination netip.AddrPort) socketQuery {
	const all = ^uint32(0)
	query := socketQuery{Family: unix.AF_INET6, Protocol: unix.IPPROTO_TCP, States: all, ID: socketID{Cookie: [2]uint32{all, all}}}
	query.Header = unix.NlMsghdr{Len: uint32(binary.Size(query)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST}
	if source.Addr().Unmap().Is4() {
		query.Family = unix.AF_INET
	}
	binary.BigEndian.PutUint16(query.ID.SourcePort[:], source.Port())
	binary.BigEndian.PutUint16(query.ID.DestinationPort[:], destination.Port())
	copy(query.ID.Source[:], source.Addr().Unmap().AsSlice())
	copy(query.ID.Destination[:], destination.Addr().Unmap().AsSlice())
	return query
}

// describeSocket asks the kernel for one socket. /proc/net/tcp would list them all, which is slow on a busy machine.
func describeSocket(source, destination netip.AddrPort) (socket socketDescription, err error) {
	kernel, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return socket, err
	}
	defer func() { _ = unix.Close(kernel) }()
	query, err := binary.Append(nil, binary.NativeEndian, newSocketQuery(source, destination))
	if err != nil {
		return socket, err
	}
	// The kernel has answered by the time that this returns.
	_, err = unix.Write(kernel, query)
	if err != nil {
		return socket, err
	}
	answer := make([]byte, 1024)
	size, err := unix.Read(kernel, answer)
	if err != nil {
		return socket, err
	}
	_, err = binary.Decode(answer[:size], binary.NativeEndian, &socket)
	if err == nil && socket.Header.Type != unix.SOCK_DIAG_BY_FAMILY {
		err = os.ErrNotExist
	}
	return socket, err
}
