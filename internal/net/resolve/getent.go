package resolve

import (
	"context"
	"net/netip"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"time"
)

// maxAddresses bounds the connections that one name can start.
const maxAddresses = 16

// hostName matches what may be handed to getent. It cannot be taken for an option.
var hostName = regexp.MustCompile(`^\w[\w.-]{0,253}$`)

// getent asks the C library's getaddrinfo, as other programs do. It returns nothing if that fails in any way.
func getent(ctx context.Context, name string) []netip.Addr {
	if !hostName.MatchString(name) {
		return nil
	}
	command := exec.CommandContext(ctx, "getent", "--", "ahosts", name) //nolint:gosec // The name is checked, and no shell reads it.
	// A module may start a helper that keeps the output open.
	command.WaitDelay = time.Second
	output, err := command.Output()
	if err != nil {
		return nil
	}
	return parseAddresses(string(output))
}

// parseAddresses reads lines like "192.0.2.1  STREAM nas.local", and keeps their order.
// getent repeats each address for every type of socket.
func parseAddresses(output string) []netip.Addr {
	var ips []netip.Addr
	for line := range strings.Lines(output) {
		fields := strings.Fields(line)
		if len(fields) == 0 {
			continue
		}
		ip, err := netip.ParseAddr(fields[0])
		if err != nil {
			continue
		}
		ip = ip.Unmap()
		if len(ips) < maxAddresses && !slices.Contains(ips, ip) {
			ips = append(ips, ip)
		}
	}
	return ips
}
