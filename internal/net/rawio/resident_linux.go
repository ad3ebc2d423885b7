package rawio

import (
	"os"
	"slices"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

var pageSize = int64(os.Getpagesize())

// inMemory reports whether all of a piece of a file, of up to maxPiece bytes, can be had without waiting.
func inMemory(fd uintptr, offset, length int64) bool {
	// The kernel counts a page as cached while it is still being read in. Since it
	// reads ahead in order, the last byte tells whether that is over.
	if !byteInMemory(fd, offset+length-1) {
		return false
	}
	first, last := offset/pageSize, (offset+length-1)/pageSize
	pages := last - first + 1
	return pages == 1 || allCached(fd, first, pages) || allResident(fd, first, pages)
}

func byteInMemory(fd uintptr, offset int64) bool {
	var b byte
	vector := syscall.Iovec{Base: &b, Len: 1}
	n, _, _ := syscall.RawSyscall6(unix.SYS_PREADV2, fd, uintptr(unsafe.Pointer(&vector)), 1, uintptr(offset), 0, unix.RWF_NOWAIT) //nolint:gosec // as package unix does it
	return n == 1
}

// allCached is the quick way to ask. It always says no before Linux 6.5, and on an overlay file system.
func allCached(fd uintptr, first, pages int64) bool {
	piece := unix.CachestatRange{Off: uint64(first * pageSize), Len: uint64(pages * pageSize)}
	var stat unix.Cachestat_t
	_, _, errno := syscall.RawSyscall6(unix.SYS_CACHESTAT, fd, uintptr(unsafe.Pointer(&piece)), uintptr(unsafe.Pointer(&stat)), 0, 0, 0) //nolint:gosec // as package unix does it
	return errno == 0 && stat.Cache == uint64(pages)
}

// allResident is the way to ask that works everywhere. It maps the pages, and touches none.
func allResident(fd uintptr, first, pages int64) bool {
	mapped, err := unix.Mmap(int(fd), first*pageSize, int(pages*pageSize), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Munmap(mapped) }()
	states := make([]byte, pages)
	_, _, errno := syscall.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&mapped[0])), uintptr(len(mapped)), uintptr(unsafe.Pointer(&states[0]))) //nolint:gosec // as package unix does it
	return errno == 0 && !slices.ContainsFunc(states, func(state byte) bool { return state&1 == 0 })
}
