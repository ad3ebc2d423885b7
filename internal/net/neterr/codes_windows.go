package neterr

import "golang.org/x/sys/windows"

const (
	outOfSockets = windows.WSAEMFILE
	refused      = windows.WSAECONNREFUSED
	timedOut     = windows.WSAETIMEDOUT
)

// Overlapped calls, which are the ones that Go makes, may report a reset as ERROR_NETNAME_DELETED.
var resets = []error{windows.WSAECONNRESET, windows.WSAECONNABORTED, windows.ERROR_NETNAME_DELETED}
