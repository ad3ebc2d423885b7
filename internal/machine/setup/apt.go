package setup

import (
	"fmt"
	"net"
	"path/filepath"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// aptDetector is run by apt with each URL. apt itself obeys no_proxy, and a proxy that is set for one host and scheme.
// It forgets only that HTTPS inherits a host's setting for HTTP.
const aptDetector = `#!/bin/bash
# Tells apt to use dcc while it answers, and otherwise to go direct. Written by dcc setup.
host=${1#*://}
host=${host%%%%/*}
host=${host##*@}
localhost='^((.*\.)?localhost\.?|127(\.[0-9]+){3}|0\.0\.0\.0|\[::1\])(:[0-9]+)?$'
if [[ ${host,,} =~ $localhost ]]; then
  echo DIRECT
elif [ "$(apt-config dump --format %%v "Acquire::http::Proxy::${host%%:*}")" = DIRECT ]; then
  echo DIRECT
elif { exec 3<>%s && printf 'GET /healthz HTTP/1.0\r\n\r\n' >&3 && read -rt 2 _ status _ <&3; } 2>/dev/null && [ "$status" = 200 ]; then
  echo %s
else
  echo DIRECT
fi
`

// apt fetches as a user of its own, who cannot read the node's folder.
func (p *planner) apt() {
	host, port, _ := net.SplitHostPort(p.Proxy.Addr)
	detector, bundle := filepath.Join(p.Root, "etc/apt/dcc-proxy"), filepath.Join(p.Root, "etc/apt/dcc-bundle.pem")
	p.own(detector, 0o755, fmt.Sprintf(aptDetector, "'/dev/tcp/"+host+"/"+port+"'", "'"+p.Proxy.URL()+"'"))
	p.write(Change{Kind: ownFile, Path: bundle, Note: "A copy of " + p.Proxy.Bundle + ".", content: clients.CertificatesIn(p.read(p.Proxy.Bundle)), mode: 0o644})
	p.own(filepath.Join(p.Root, "etc/apt/apt.conf.d/90dcc"), 0o644, fmt.Sprintf(
		"Acquire::http::Proxy-Auto-Detect %[1]q;\nAcquire::https::Proxy-Auto-Detect %[1]q;\nAcquire::https::CaInfo %[2]q;\n", detector, bundle))
}
