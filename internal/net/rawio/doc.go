// Package rawio reads and writes TCP sockets on Linux without telling Go's scheduler.
//
// The sockets do not block, so it has no need to know. But an ordinary system
// call from an idle process wakes the runtime's monitor thread, and a long one
// has its processor handed to another thread. For a node that answers one
// request at a time, or sends large files, that costs as much as the call itself.
package rawio
