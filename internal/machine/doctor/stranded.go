package doctor

import (
	"context"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/internal/machine/setup"
)

// Stranded takes the programs that are set up for a node that is stopped. start is the command that starts it.
func (r *Report) Stranded(setUp []string, start string) {
	remedy := "Start the node with `" + start + "`, or take the set-up back with `dcc setup --undo` (under sudo, if it was made so)."
	failing := setup.NeedingTheNode(setUp)
	if len(failing) > 0 {
		r.add("clients", Problem, remedy, "These fail while the node is stopped: "+strings.Join(failing, ", ")+".")
	}
	others := slices.DeleteFunc(slices.Clone(setUp), func(name string) bool { return name == "system" || slices.Contains(failing, name) })
	if len(others) > 0 {
		r.add("clients", Warning, remedy, "These are set up for the node, and get nothing from the cache while it is stopped: "+strings.Join(others, ", ")+".")
	}
}

// StrandedShell reports a shell whose proxy is a port of this machine at which nothing listens.
func (r *Report) StrandedShell(ctx context.Context, start string) {
	proxy, err := url.Parse(os.Getenv("http_proxy"))
	if err != nil || proxy.Port() == "" || proxy.Hostname() != "localhost" && !net.ParseIP(proxy.Hostname()).IsLoopback() {
		return
	}
	conn, err := (&net.Dialer{Timeout: time.Second}).DialContext(ctx, "tcp", proxy.Host)
	if err == nil {
		_ = conn.Close()
		return
	}
	r.add("clients", Problem, "Start the node there with `"+start+"`, or for this shell: eval \"$(dcc env --unset)\"",
		"This shell's programs fail, because http_proxy names "+proxy.Host+", where nothing answers.")
}
