package admin

import "time"

// The operations.
var (
	GetStatus = Operation[struct{}, Status]{"status"}
	// Invite takes how long the invite is good for.
	Invite = Operation[time.Duration, string]{"invite"}
	Purge  = Operation[PurgeRequest, PurgeResult]{"purge"}
	Leave  = Operation[struct{}, struct{}]{"leave"}
	// Remove takes a member's name.
	Remove  = Operation[string, struct{}]{"remove"}
	Recover = Operation[struct{}, struct{}]{"recover"}
	Check   = Operation[struct{}, CheckResult]{"check"}
)

// A PurgeRequest names one URL, or all that start with it. The empty prefix is everything.
type PurgeRequest struct {
	URL      string `json:"url"`
	ByPrefix bool   `json:"by_prefix"`
}

// PurgeResult is the output of `dcc purge --json`: members' names.
type PurgeResult struct {
	Heard []string `json:"heard"`
	Later []string `json:"later"`
}

// CheckResult is the output of `dcc check --json`.
type CheckResult struct {
	Objects int    `json:"objects"`
	Bytes   int64  `json:"bytes"`
	Damaged uint64 `json:"damaged"`
}

// Status is the output of `dcc status --json`. Scripts rely on its names.
type Status struct {
	Name   string `json:"name"`
	Listen string `json:"listen"`
	// Alone says why the node has no cluster, if it had one.
	Alone   string   `json:"alone,omitempty"`
	Members []Member `json:"members"`
	Store   Store    `json:"store"`
	DSM     DSM      `json:"dsm"`
	// PeerBytesSent counts all that the node has sent to other members.
	PeerBytesSent uint64 `json:"peer_bytes_sent"`
}

// A Member is a node of the cluster, as this one sees it.
type Member struct {
	Name      string   `json:"name"`
	Alive     bool     `json:"alive"`
	Voter     bool     `json:"voter"`
	Addresses []string `json:"addresses"`
}

// Store is what this node holds.
type Store struct {
	Objects int   `json:"objects"`
	Bytes   int64 `json:"bytes"`
	// Limit is --cache-size, and Room what the node can store before it evicts.
	Limit      int64  `json:"limit"`
	Room       int64  `json:"room"`
	DiskErrors uint64 `json:"disk_errors"`
}

// DSM counts the shared memory's work on this node since it started.
type DSM struct {
	LockAcquires uint64 `json:"lock_acquires"`
	PageFaults   uint64 `json:"page_faults"`
	Diffs        uint64 `json:"diffs"`
	WriteNotices uint64 `json:"write_notices"`
	Messages     uint64 `json:"messages"`
}
