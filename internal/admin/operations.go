package admin

import (
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// The operations.
var (
	GetStatus = Operation[struct{}, Status]{name: "status"}
	// Invite takes how long the invite is good for.
	Invite = Operation[time.Duration, string]{name: "invite"}
	Purge  = Operation[PurgeRequest, PurgeResult]{name: "purge"}
	Leave  = Operation[struct{}, struct{}]{name: "leave"}
	// RemoveDown takes how long a member must have been away, and returns the names of those that were forgotten.
	RemoveDown = Operation[time.Duration, []string]{name: "remove-down"}
	// Remove takes a member's name.
	Remove     = Operation[string, struct{}]{name: "remove"}
	Recover    = Operation[struct{}, struct{}]{name: "recover"}
	Check      = Operation[struct{}, CheckResult]{name: "check", slow: true}
	Warm       = Operation[WarmRequest, WarmResult]{name: "warm", slow: true}
	LinkInvite = Operation[LinkRequest, string]{name: "link-invite"}
	// LinkAdd returns the link's name.
	LinkAdd = Operation[LinkRequest, string]{name: "link-add"}
	// LinkRemove takes one, and reports whether the other cluster has heard.
	LinkRemove = Operation[string, bool]{name: "link-remove"}
	Explain    = Operation[ExplainRequest, Explanation]{name: "explain"}
	List       = Operation[ListRequest, Listing]{name: "list", slow: true}
	GetConfig  = Operation[struct{}, config.Listing]{name: "config"}
	Reload     = Operation[struct{}, Reloaded]{name: "reload"}
	Probe      = Operation[struct{}, []Probed]{name: "probe"}
	// Dashboard returns its address, with the credential.
	Dashboard = Operation[struct{}, string]{name: "dashboard"}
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
	// Files has one item for each file that is missing, damaged or cannot be used.
	Files []DamagedFile `json:"files"`
}

// A DamagedFile is a path, and a sentence with its trouble and the remedy.
type DamagedFile struct {
	Path string `json:"path"`
	Text string `json:"text"`
}

// Status is the output of `dcc status --json`. Scripts rely on its names.
type Status struct {
	Name   string `json:"name"`
	Listen string `json:"listen"`
	// Alone says why the node has no cluster, if it had one.
	Alone    string   `json:"alone,omitempty"`
	Warnings []string `json:"warnings"`
	Members  []Member `json:"members"`
	Links    []Link   `json:"links"`
	Store    Store    `json:"store"`
	DSM      DSM      `json:"dsm"`
	// Traffic counts the requests since the start, by where their replies came from.
	Traffic Traffic `json:"traffic"`
	// Misses divides Traffic.Origin by the reason why the cluster could not answer.
	Misses []Miss `json:"misses"`
	// Intercept lists the hosts whose HTTPS is cached.
	Intercept []string `json:"intercept"`
	// NoIntercept lists the exceptions to the wildcards in Intercept.
	NoIntercept []string `json:"no_intercept,omitempty"`
	// Registries lists the container registries that the node mirrors.
	Registries []string `json:"registries"`
	// PeerBytesSent counts all that the node has sent to other members.
	PeerBytesSent uint64 `json:"peer_bytes_sent"`
	// OnBattery says that the node takes no copies from its peers, because its machine runs on a battery.
	OnBattery bool `json:"on_battery"`
}

// Traffic has a count for each source.
type Traffic struct {
	Local  traffic.Count `json:"local"`
	Peer   traffic.Count `json:"peer"`
	Site   traffic.Count `json:"site"`
	Origin traffic.Count `json:"origin"`
	Tunnel traffic.Count `json:"tunnel"`
}

// Reloaded is the output of `dcc reload --json`.
type Reloaded struct {
	File  string `json:"file"`
	Rules int    `json:"rules"`
	// NeedRestart names the settings that have changed, and are not taken up.
	NeedRestart []string `json:"need_restart"`
}

// Probed is what a call to another member found.
type Probed struct {
	Member
	Reach
	Answers    bool          `json:"answers"`
	ClockAhead time.Duration `json:"clock_ahead"`
}

// A ListRequest picks among the documents that a node holds.
type ListRequest struct {
	// Search has words that the URL or the type must all contain.
	Search string `json:"search"`
	// Sort is one of Sorts. A Limit of zero is none.
	Sort  string `json:"sort"`
	Limit int    `json:"limit"`
}

// Sorts are the orders of a listing: by URL, most bytes held first, and newest first.
var Sorts = []string{"url", "size", "age"}

// A Listing is the output of `dcc ls --json`.
type Listing struct {
	Documents []Document `json:"documents"`
	// Matches and Bytes count all that match, whatever the limit.
	Matches int   `json:"matches"`
	Bytes   int64 `json:"bytes"`
	// PartlyHeld counts those of which the node has only parts, and HeldBytes is what it has of Bytes.
	PartlyHeld int   `json:"partly_held"`
	HeldBytes  int64 `json:"held_bytes"`
	// Partial says that time ran out before all were looked at.
	Partial bool `json:"partial,omitempty"`
}

// A Member is a node of the cluster, as this one sees it.
type Member struct {
	Name      string   `json:"name"`
	Alive     bool     `json:"alive"`
	Voter     bool     `json:"voter"`
	Addresses []string `json:"addresses"`
	// Version is that of the member's release, or empty if it has named none.
	Version string `json:"version"`
	// Level is its feature level, which is 1 if it has named none.
	Level int `json:"level"`
	// Ephemeral says that it never votes, and is forgotten soon after it goes.
	Ephemeral bool `json:"ephemeral"`
	// AwaySince is when it went down, if it is down and that is known.
	AwaySince time.Time `json:"away_since,omitzero"`
	// Interception and Rules compare its settings with those of the node that was asked. Only a Status has them.
	Interception Agreement `json:"interception,omitempty"`
	Rules        Agreement `json:"rules,omitempty"`
}

// The words for a member that has named no version.
const (
	// OlderVersion is for one that is up, and so runs a release that names none.
	OlderVersion = "older"
	// UnknownVersion is for one that is down, and may never have been heard. It is also for
	// all members if the node that was asked is of the first release, which reports no levels.
	UnknownVersion = "unknown"
)

// VersionText returns the member's version for people.
func (m Member) VersionText() string {
	switch {
	case m.Version != "":
		return m.Version
	case m.Alive && m.Level > 0:
		return OlderVersion
	}
	return UnknownVersion
}

// A LinkRequest has what making or using a link invite needs.
type LinkRequest struct {
	Invite   string        `json:"invite"`
	ValidFor time.Duration `json:"valid_for"`
	Name     string        `json:"name"`
}

// A Link is a linked site, as this node sees it.
type Link struct {
	Name string `json:"name"`
	// State is connected, disconnected, failed or reconnecting. Answers says that the site can be fetched from.
	State   string  `json:"state"`
	Answers bool    `json:"answers"`
	Latency float64 `json:"latency_seconds"`
	// Documents is how many it is known to hold, unless its directory is a summary.
	Documents  int    `json:"documents"`
	Summarised bool   `json:"summarised"`
	Hits       uint64 `json:"hits"`
	FalseHits  uint64 `json:"false_hits"`
}

// Store is what this node holds.
type Store struct {
	Objects int   `json:"objects"`
	Bytes   int64 `json:"bytes"`
	// Limit is --cache-size, and Room what the node can store before it evicts.
	Limit      int64  `json:"limit"`
	Room       int64  `json:"room"`
	DiskErrors uint64 `json:"disk_errors"`
	// Thresholds counts the versions that are remembered until no older copy can exist.
	Thresholds int `json:"thresholds"`
	// Prefetched is the bytes that prefetching has taken from origins since the start.
	Prefetched int64 `json:"prefetched"`
}

// DSM counts the shared memory's work on this node since it started.
type DSM struct {
	LockAcquires uint64 `json:"lock_acquires"`
	PageFaults   uint64 `json:"page_faults"`
	Diffs        uint64 `json:"diffs"`
	WriteNotices uint64 `json:"write_notices"`
	Messages     uint64 `json:"messages"`
}

// A WarmRequest names one URL, and the fields to ask for it with.
type WarmRequest struct {
	URL    string      `json:"url"`
	Header http.Header `json:"header"`
}

// A WarmResult is one item of `dcc warm --json`.
type WarmResult struct {
	URL string `json:"url"`
	// Source is local, peer, site or origin. Error says why it is not stored.
	Source    string   `json:"source,omitempty"`
	Bytes     int64    `json:"bytes"`
	Error     string   `json:"error,omitempty"`
	Redirect  string   `json:"redirect,omitempty"`
	Resources []string `json:"resources,omitempty"`
}

// An ExplainRequest names a URL. Unless Quiet is set, the origin may be asked about it.
type ExplainRequest struct {
	URL   string `json:"url"`
	Quiet bool   `json:"quiet"`
}

// An Explanation is the output of `dcc explain --json`.
type Explanation struct {
	URL       string     `json:"url"`
	Documents []Document `json:"documents"`
	// Rules and Fields are what would apply, if there is no document.
	Rules  string   `json:"rules,omitempty"`
	Fields []string `json:"fields,omitempty"`
	Notes  []string `json:"notes"`
}

// A Document is one stored reply.
type Document struct {
	URL    string `json:"url"`
	Status int    `json:"status"`
	Type   string `json:"type"`
	// Bytes is -1 while it is unknown.
	Bytes    int64   `json:"bytes"`
	Age      float64 `json:"age_seconds"`
	Lifetime float64 `json:"lifetime_seconds"`
	Fresh    bool    `json:"fresh"`
	// Accuracy is the chance that it is current, where its lifetime is estimated.
	Accuracy  *float64 `json:"accuracy,omitempty"`
	Rules     string   `json:"rules"`
	Fields    []string `json:"fields"`
	Why       string   `json:"why"`
	Freshness string   `json:"freshness"`
	Coherence string   `json:"coherence"`
	// Holders names the nodes that have it, with "(down)" after those that are.
	Holders []string `json:"holders,omitempty"`
	// HeldBytes is how much of the body this node has.
	HeldBytes int64 `json:"held_bytes"`
	// PartlyHeld says that only parts are held: by this node in a listing, and by
	// all holders that answer in an explanation. Parts then says what follows from that.
	PartlyHeld bool   `json:"partly_held"`
	Parts      string `json:"parts,omitempty"`
	// Holdings has an item for each of Holders.
	Holdings []Holding `json:"holdings,omitempty"`
}

// A Holding is how much one node has of a body.
type Holding struct {
	Name  string `json:"name"`
	Alive bool   `json:"alive"`
	// HeldBytes is -1 if the node has not said.
	HeldBytes int64 `json:"held_bytes"`
}
