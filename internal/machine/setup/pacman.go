package setup

import (
	"errors"
	"fmt"
	"strings"
)

// pacmanFetcher takes the place of pacman's own downloader, which has no setting for a proxy or for roots.
// pacman removes what is left of an index before it asks for that again, so only packages are resumed.
const pacmanFetcher = `#!/bin/bash
# Fetches a URL into a file for pacman: through dcc while it answers, and otherwise directly. Written by dcc setup.
options=(--disable --fail --location --globoff --remote-time --continue-at - --connect-timeout 10 --speed-limit 1 --speed-time 60)
# pacman asks for signatures that many repositories do not have.
if [[ $2 = *.sig ]]; then
  options+=(--silent)
elif [ -t 2 ]; then
  echo " ${2##*/}" >&2
  options+=(--progress-bar)
else
  options+=(--silent --show-error)
fi
if %s; then
  options+=(--proxy %s --cacert %s)
fi
exec curl "${options[@]}" --output "$1" --url "$2"
`

func (p *planner) pacman() {
	path, fetcher, bundle := p.system("etc/pacman.conf"), p.system("etc/pacman.d/dcc-fetch"), p.system("etc/pacman.d/dcc-bundle.pem")
	own := p.valueIn(path, "XferCommand")
	if own != "" && !strings.Contains(own, "dcc-fetch") {
		p.fail(fmt.Errorf("%s has an XferCommand of yours: give that the proxy %s, or take it out", path, p.Proxy.URL()))
	}
	if !isInstalled("curl") {
		p.fail(errors.New("it needs curl: install that"))
	}
	p.copyBundle(bundle, "")
	p.own(fetcher, 0o755, fmt.Sprintf(pacmanFetcher, p.nodeAnswers(), shellQuoted(p.Proxy.URL()), shellQuoted(p.named(bundle))))
	fetcher = p.named(fetcher)
	if strings.ContainsAny(fetcher, " \t") {
		fetcher = quoted(fetcher)
	}
	c := p.edit(path, "[options]", "XferCommand = "+fetcher+" %o %u")
	c.Note = "pacman then fetches one file at a time."
	p.write(c)
}
