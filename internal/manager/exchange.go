package manager

import (
	"net/http"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/setback"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// An exchange is one request and its reply: what the steps hand on to each other.
type exchange struct {
	m       *Manager
	request request
	client  meter
	lookup  lookup
	origin  originCall
	// budget is set for a prefetch, and for a top index that no client has asked for.
	budget *budget

	// reply is the origin's, once it has come, and admission what the rules make of it. failure is why none came.
	reply     *originReply
	admission admission
	failure   error
	// held is set if the reply has waited for a proof.
	held *heldBody

	outcome outcome
}

// An outcome is what came of a request, for the log.
type outcome struct {
	source    traffic.Source
	validated bool
	// refusal is why the reply was not stored, and broken why its body ended early.
	refusal string
	broken  error
}

func (m *Manager) newExchange(w http.ResponseWriter, r *http.Request, why purpose) *exchange {
	x := &exchange{m: m, request: m.newRequest(r, why), outcome: outcome{source: traffic.None}}
	x.client = meter{ResponseWriter: w, request: &x.request, origin: &x.origin}
	x.origin = originCall{request: &x.request, client: &x.client}
	x.lookup.prepare(&x.request)
	return x
}

func (x *exchange) close() {
	x.origin.close()
	x.setReply(nil)
	x.lookup.close()
	x.request.close()
}

// setReply closes the reply that the exchange had before.
func (x *exchange) setReply(reply *originReply) {
	if x.reply != nil {
		x.reply.close()
	}
	if x.held != nil {
		x.held.release()
	}
	x.reply = reply
}

// hasOriginFailed reports whether the origin has given no reply, or has said that it is out of order.
func (x *exchange) hasOriginFailed() bool {
	return x.failure != nil || x.reply != nil && httpcache.IsOutage(x.reply.Status)
}

// clientGone ends the exchange if the client has hung up, so that no empty 200 goes out by default.
// For a background request it reports that instead.
func (x *exchange) clientGone() bool {
	gone := x.request.context().Err() != nil
	if gone && !x.request.isBackground() {
		panic(http.ErrAbortHandler)
	}
	return gone
}

// The reasons for which the manager passes over a copy, or asks an origin again.
const (
	wrongHash       setback.Reason = "wrong_hash"
	bodyUnavailable setback.Reason = "body_unavailable"
	bodyResumed     setback.Reason = "body_resumed"
	otherVersion    setback.Reason = "other_version"
	fetchedAway     setback.Reason = "fetched_away"
	slowHead        setback.Reason = "slow_head"
)

func (m *Manager) noteSetback(reason setback.Reason, cause error) {
	setback.Note(m.config.Logger, reason, 0, cause)
}
