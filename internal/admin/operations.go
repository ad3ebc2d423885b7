package admin

import "time"

// The operations.
var (
	GetStatus = Operation[struct{}, Status]{"status"}
	// Invite takes how long the invite is good for.
	Invite = Operation[time.Duration, string]{"invite"}
)

// Status is the output of `dcc status --json`. Scripts rely on its names.
type Status struct {
	Name    string   `json:"name"`
	Listen  string   `json:"listen"`
	Members []Member `json:"members"`
	Store   Store    `json:"store"`
	DSM     DSM      `json:"dsm"`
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
	Limit   int64 `json:"limit"`
}

// DSM counts the shared memory's work on this node since it started.
type DSM struct {
	LockAcquires uint64 `json:"lock_acquires"`
	PageFaults   uint64 `json:"page_faults"`
	Diffs        uint64 `json:"diffs"`
	WriteNotices uint64 `json:"write_notices"`
	Messages     uint64 `json:"messages"`
}
