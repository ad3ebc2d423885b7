// Package playback plays a recorded page load again: it has an origin that gives the recording's replies,
// and two users who make its requests. It shares no code with dcc's caching rules, which it is there to judge.
package playback

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/dcc-cache/dcc/bench/internal/har"
)

// maxBody bounds a body, which is held in memory.
const maxBody = 256 << 20

// A Script is the requests that each user makes.
type Script struct {
	Steps []*Step
	// Skipped counts the entries that are left out, by reason.
	Skipped map[string]int
}

// A Step is one request.
type Step struct {
	har.Entry
	target *url.URL
	// whole is the size of the document, of which a 206 has a part. first is where that part starts.
	whole, first int64
}

// NewScript chooses the entries to play. A request is made once, however often it was recorded,
// since a user's own repeats say nothing about sharing.
func NewScript(entries []har.Entry) *Script {
	script := &Script{Skipped: map[string]int{}}
	places := map[string]int{}
	for _, entry := range entries {
		step, reason := newStep(entry)
		if reason != "" {
			script.Skipped[reason]++
			continue
		}
		name := documentName(step.Method, step.target)
		place, isRepeat := places[name]
		if !isRepeat {
			places[name] = len(script.Steps)
			script.Steps = append(script.Steps, step)
			continue
		}
		script.Skipped["that repeat a request"]++
		if step.Size > script.Steps[place].Size && script.Steps[place].Status != http.StatusOK {
			script.Steps[place] = step // The first was a redirect that led back here, or a smaller range.
		}
	}
	return script
}

// newStep returns the step for an entry, or the reason why it cannot be played.
func newStep(entry har.Entry) (step *Step, reason string) {
	target, err := url.Parse(strings.ReplaceAll(entry.URL, " ", "%20"))
	if err != nil || target.Hostname() == "" || target.Scheme != "http" && target.Scheme != "https" {
		return nil, "with no well-formed HTTP URL"
	}
	target.User, target.Fragment, target.Host = nil, "", localHost(target)
	step = &Step{Entry: entry, target: target, whole: entry.Size}
	switch {
	case !httpguts.ValidHeaderFieldName(entry.Method) || entry.Method == http.MethodConnect:
		return nil, "that are no request for a document"
	case entry.Status < 200 || entry.Status > 599 || entry.Status == http.StatusProxyAuthRequired:
		return nil, "with no final reply"
	case entry.FromBrowser || entry.Status == http.StatusNotModified:
		return nil, "from the browser's own cache"
	case entry.Reply.Get("Non-Authoritative-Reason") != "":
		return nil, "that the browser redirected by itself"
	case len(entry.Reply) == 0:
		return nil, "with no reply fields"
	case entry.CutShort:
		return nil, "that the browser broke off"
	case entry.Coding() != "" && codings[entry.Coding()].compress == nil:
		return nil, "in an unknown content coding"
	case entry.Status == http.StatusPartialContent && !step.readRange():
		return nil, "with a part that cannot be placed"
	case max(step.whole, entry.DecodedSize, entry.UploadSize) > maxBody:
		return nil, "over 256 MiB"
	}
	return step, ""
}

// localHost puts a URL's host under .localhost, so that no cache asks a name server about it, or could take it for the real one.
func localHost(target *url.URL) string {
	name := strings.TrimSuffix(strings.ToLower(target.Hostname()), ".")
	if ip, err := netip.ParseAddr(name); err == nil {
		name = fmt.Sprintf("ip-%x", ip.AsSlice())
	}
	return strings.TrimSuffix(name+".localhost:"+target.Port(), ":")
}

// readRange finds the place of a 206's body in its document.
func (s *Step) readRange() bool {
	var last int64
	_, err := fmt.Sscanf(s.Reply.Get("Content-Range"), "bytes %d-%d/%d", &s.first, &last, &s.whole)
	s.Size = last - s.first + 1
	return err == nil && s.Coding() == "" && 0 <= s.first && s.first <= last && last < s.whole
}

// documentName is the same for the spellings of a URL that proxies turn into each other.
func documentName(method string, target *url.URL) string {
	port := target.Port()
	if target.Scheme == "http" && port == "80" || target.Scheme == "https" && port == "443" {
		port = ""
	}
	return fmt.Sprintf("%s %s://%s:%s%s?%s", method, target.Scheme, target.Hostname(), port, cmp.Or(target.Path, "/"), target.RawQuery)
}

// members returns the members of a field that is a list, in lower case.
func members(header http.Header, name string) (list []string) {
	for member := range strings.SplitSeq(strings.Join(header[name], ","), ",") {
		list = append(list, strings.ToLower(strings.TrimSpace(member)))
	}
	return slices.DeleteFunc(list, func(member string) bool { return member == "" })
}
