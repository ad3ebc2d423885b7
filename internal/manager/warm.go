package manager

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager/resources"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// Warmed is what came of warming a URL.
type Warmed struct {
	Source traffic.Source
	Bytes  int64
	// Next is where it redirects to, and Resources what it embeds.
	Next      string
	Resources []string
}

// Warm brings a URL into this node, as a client with those fields would. If the reply
// varies by encoding, it also brings what a browser would get. An error says why nothing was stored.
func (m *Manager) Warm(ctx context.Context, text string, h http.Header) (Warmed, error) {
	target, err := parseText(text)
	if err != nil {
		return Warmed{}, err
	}
	warmed, reply, err := m.warm(ctx, target, h.Clone())
	if err == nil && h["Accept-Encoding"] == nil && httpcache.HasToken(reply["Vary"], "Accept-Encoding") {
		h = h.Clone()
		h.Set("Accept-Encoding", "gzip, deflate")
		if target.Scheme == "https" {
			h.Set("Accept-Encoding", "gzip, deflate, br, zstd")
		}
		encoded, _, _ := m.warm(ctx, target, h)
		warmed.Bytes += encoded.Bytes
	}
	// A page from elsewhere must not send the node to this machine's own servers.
	isBarred := func(found string) bool {
		next, err := url.Parse(found)
		return err != nil || m.config.Origin.IsLocal(next.Hostname()) && !m.config.Origin.IsLocal(target.Hostname())
	}
	warmed.Resources = slices.DeleteFunc(warmed.Resources, isBarred)
	if warmed.Next != "" && isBarred(warmed.Next) {
		return warmed, errors.New("it redirects to a server on this machine")
	}
	return warmed, err
}

func (m *Manager) warm(ctx context.Context, target *url.URL, h http.Header) (Warmed, http.Header, error) {
	x, client := m.newBackgroundFetch(newGet(ctx, target, h), toWarm, resources.MaxPage)
	defer x.close()
	x.run()
	warmed := Warmed{Source: x.outcome.source, Bytes: x.client.bytes.Load()}
	next, err := target.Parse(client.header.Get("Location"))
	switch status := x.client.status; {
	case x.outcome.source == traffic.None:
		err = errors.New(cmp.Or(strings.TrimSpace(strings.TrimPrefix(string(client.body), "dcc: ")), "it was interrupted"))
	case status/100 == 3 && client.header["Location"] != nil && err == nil:
		warmed.Next = next.String()
	case status != http.StatusOK:
		err = fmt.Errorf("the origin answers %d %s", status, http.StatusText(status))
	case x.outcome.refusal != "":
		err = errors.New("it is not stored, because " + x.outcome.refusal)
	case x.outcome.broken != nil:
		err = fmt.Errorf("its body broke off: %w", x.outcome.broken)
	default:
		warmed.Resources, err = client.resources(target), nil
	}
	return warmed, client.header, err
}
