package dsm

import (
	"context"
	"errors"
	"os"

	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/setback"
)

// The reasons for which a node passes over a peer, or reads an extent again.
const (
	// holderSkipped was not asked, because it is down or has been silent.
	holderSkipped setback.Reason = "holder_skipped"
	// holderNotReached was not asked, because the holders before it had used up the time.
	holderNotReached setback.Reason = "holder_not_reached"
	holderSilent     setback.Reason = "holder_silent"
	holderBrokeOff   setback.Reason = "holder_broke_off"
	holderLacks      setback.Reason = "holder_lacks_extent"
	holderWithholds  setback.Reason = "holder_withholds_extent"
	// holderBehind is still receiving, and is far from the bytes that are wanted.
	holderBehind  setback.Reason = "holder_behind"
	holderCorrupt setback.Reason = "holder_sent_corrupt_data"
	// holderSlow has lost a trial against another source.
	holderSlow setback.Reason = "holder_slow"
	// outsideAsked is a request for part of a sparse extent that no holder has, or that the holders are too slow with.
	outsideAsked setback.Reason = "part_from_origin"

	localCopyFailed setback.Reason = "local_copy_failed"

	// The rest are of the connections that carry the messages about pages and locks.
	peerConnectionLost setback.Reason = "peer_connection_lost"
	peerSilent         setback.Reason = "peer_stays_silent"
	peerMalformed      setback.Reason = "peer_message_malformed"
)

func (n *Node) note(reason setback.Reason, peer NodeID, cause error) {
	setback.Note(n.config.Logger, reason, peer, cause)
}

// holderReason says why a transfer failed with cause.
func holderReason(cause error) setback.Reason {
	switch {
	case errors.Is(cause, ErrGone):
		return holderLacks
	case errors.Is(cause, ErrWithheld):
		return holderWithholds
	case errors.Is(cause, errNotYet):
		return holderBehind
	case errors.Is(cause, ErrCorrupt), errors.Is(cause, wire.ErrMalformed):
		return holderCorrupt
	case errors.Is(cause, os.ErrDeadlineExceeded), errors.Is(cause, context.DeadlineExceeded):
		return holderSilent
	default:
		return holderBrokeOff
	}
}
