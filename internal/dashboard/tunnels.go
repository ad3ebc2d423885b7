package dashboard

import (
	"net"
	"net/http"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/traffic"
)

const (
	maxTunnelledHosts = 20
	maxBypasses       = 100
)

// Advice says how to cache a host whose traffic is tunnelled.
type Advice struct {
	// Command does that, and is empty if none can. Note is a sentence with whatever else the user should know.
	Command string `json:"command"`
	Note    string `json:"note"`
	// Preset names the preset that covers the host, if the command turns one on.
	Preset string `json:"preset"`
}

type tunnelList struct {
	// Hosts has those with the most bytes. All counts every tunnel since the start, and Others those to no host in the list.
	Hosts  []tunnelledHost `json:"hosts"`
	All    traffic.Count   `json:"all"`
	Others traffic.Count   `json:"others"`
	Locked bool            `json:"locked"`
	// Bypasses have names only with the key.
	Bypasses []admin.Bypass `json:"bypasses"`
}

type tunnelledHost struct {
	Host    string `json:"host"`
	Port    string `json:"port"`
	Bytes   int64  `json:"bytes"`
	Tunnels int64  `json:"tunnels"`
	Open    int    `json:"open"`
	Advice
}

func (p *Pages) bypasses(isLocked bool) []admin.Bypass {
	if p.config.Bypasses == nil {
		return []admin.Bypass{}
	}
	all := p.config.Bypasses()
	shown := all[:min(len(all), maxBypasses)]
	if isLocked {
		return admin.WithoutNames(shown)
	}
	return shown
}

func (p *Pages) tunnels(w http.ResponseWriter, r *http.Request) {
	targets, all := p.config.Traffic.Targets()
	reply := tunnelList{Hosts: []tunnelledHost{}, All: all, Others: all, Locked: !p.config.Admits(r)}
	reply.Bypasses = p.bypasses(reply.Locked)
	if reply.Locked {
		targets = nil
	}
	for _, target := range targets[:min(len(targets), maxTunnelledHosts)] {
		host, port, _ := net.SplitHostPort(target.Addr) // No tunnel opens without both.
		advice := Advice{Note: "This is not HTTPS, so dcc cannot cache it."}
		if !target.NotTLS {
			advice = p.config.Advise(host)
		}
		reply.Hosts = append(reply.Hosts, tunnelledHost{host, port, target.Bytes, target.Requests, target.Open, advice})
		reply.Others.Requests -= target.Requests
		reply.Others.Bytes -= target.Bytes
	}
	send(w, reply, nil)
}
