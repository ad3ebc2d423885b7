package dashboard

import (
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/census"
)

// A Member is a node of the cluster, with its counts.
type Member struct {
	Name      string `json:"name"`
	Self      bool   `json:"self"`
	Alive     bool   `json:"alive"`
	Voter     bool   `json:"voter"`
	Ephemeral bool   `json:"ephemeral"`
	Address   string `json:"address"`
	// Version may be admin.OlderVersion or admin.UnknownVersion.
	Version string `json:"version"`
	// AwaySince is left out unless this node saw the member go.
	AwaySince time.Time `json:"away_since,omitzero"`
	// Counts is nil if they are unknown, and Unknown then says why.
	Counts  *census.Counts `json:"counts"`
	Unknown Reason         `json:"unknown,omitempty"`
}

// A Reason says why a member's counts are unknown.
type Reason string

// The reasons.
const (
	Off Reason = "off"
	// Older is for a member whose release tells no counts.
	Older  Reason = admin.OlderVersion
	Silent Reason = "silent"
	// Asking is for one that has yet to answer.
	Asking Reason = "asking"
)

type roster struct {
	Members []Member `json:"members"`
	// Totals is the sum over the members whose counts are known, and Counted is their number.
	Totals  census.Counts `json:"totals"`
	Counted int           `json:"counted"`
}

func (p *Pages) members(w http.ResponseWriter, r *http.Request) {
	reply := roster{Members: p.config.Members(r.Context())}
	for _, m := range reply.Members {
		if m.Counts != nil {
			reply.Totals.Add(*m.Counts)
			reply.Counted++
		}
	}
	send(w, reply, nil)
}
