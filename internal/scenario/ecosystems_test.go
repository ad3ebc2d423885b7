package scenario

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/node"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/policy/samples"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// An installer asks for samples as their clients would.
type installer struct {
	*lab
	hosts *publicHosts
}

// TestEcosystems knows no ecosystem. All that it asks for and expects is in their files' samples.
func TestEcosystems(t *testing.T) {
	preset := options{nodes: 4, intercept: append(policy.HostsOf("packages"), samples.AnyMirror), registries: node.KnownRegistries(nil)}
	for _, e := range policy.Ecosystems() {
		t.Run(e.Name, func(t *testing.T) {
			inLabWith(t, preset, func(l *lab) {
				in := installer{l, newPublicHosts(Must(samples.Of(e)))}
				l.handle("*", in.hosts.ServeHTTP)
				l.trust.AppendCertsFromPEM(l.authority.PEM()) // for the hosts that are tunnelled
				in.wantShared(1, 2)
				in.wantExpiredSignaturesRefused(2)
				in.wantRepublishedSeen(2)
				l.stopOrigin()
				in.wantOffline(3, "at once")
				l.pass(40 * time.Hour)
				in.wantOffline(4, "40 hours later")
			})
		})
	}
}

// wantShared has two clean nodes install everything, one after the other.
func (in installer) wantShared(first, second int) {
	for _, s := range in.hosts.samples {
		in.want(first, s, "on the first node")
	}
	in.settle()
	in.hosts.expireSignatures()
	total := in.hosts.sent.Load()
	for _, s := range in.hosts.samples {
		before := in.hosts.sent.Load()
		in.want(second, s, "on the second node")
		sent := in.hosts.sent.Load() - before
		switch {
		case s.Is == samples.Unshared && sent == 0:
			in.Errorf("%s came from the cluster", s.URL)
		case s.Is != samples.Unshared && s.HasValidators() && sent*20 >= int64(len(in.hosts.body(s))):
			in.Errorf("the second node took %d bytes of %s from the origin", sent, s.URL)
		}
	}
	again := in.hosts.sent.Load() - total
	in.Logf("the first node took %d bytes from the origin, and the second %d", total, again)
	if again*20 >= total {
		in.Error("that is not under 5%")
	}
}

// wantExpiredSignaturesRefused asks for each signed URL as someone would who has no right to its file, which may be private.
func (in installer) wantExpiredSignaturesRefused(node int) {
	for _, s := range in.hosts.samples {
		hops := in.hosts.hops(s)
		last := hops[len(hops)-1]
		if !strings.Contains(last, "{signature}") {
			continue
		}
		byteRange := fmt.Sprintf("0-%d", len(in.hosts.body(s))/max(s.Ranges, 1)-1)
		expired := in.hosts.sign(last, byteRange)
		in.hosts.expireSignatures()
		unsigned, _, _ := strings.Cut(last, "?")
		for _, target := range []string{expired, unsigned} {
			for _, fields := range [][]string{nil, {"Range: bytes=" + byteRange}} {
				if err := in.get(node, target, fields...).differsFrom(http.StatusForbidden, ""); err != nil {
					in.Errorf("%s with %q: %v", target, fields, err)
				}
			}
		}
	}
}

// wantRepublishedSeen expects a new index at once, unless its origin gave the old one a lifetime.
func (in installer) wantRepublishedSeen(node int) {
	in.hosts.edition.Add(1)
	for _, s := range in.hosts.samples {
		if !strings.Contains(samples.Field(s.Reply, "Cache-Control"), "max-age") {
			in.want(node, s, "just after the indexes were republished")
		}
	}
	in.pass(time.Hour)
	in.hosts.expireSignatures()
	for _, s := range in.hosts.samples {
		in.want(node, s, "an hour after the indexes were republished")
	}
	in.settle()
}

func (in installer) wantOffline(node int, when string) {
	for _, s := range in.hosts.samples {
		if s.WorksOffline() {
			in.want(node, s, "with the origin stopped, "+when)
		} else if in.install(node, s) == nil {
			in.Errorf("%s was served without its origin's leave, %s", s.URL, when)
		}
	}
}

func (in installer) want(node int, s samples.Sample, when string) {
	if err := in.install(node, s); err != nil {
		in.Errorf("%s, %s: %v", s.URL, when, err)
	}
}

// install returns an error unless a node gives what the origin now has for a sample.
func (in installer) install(node int, s samples.Sample) error {
	target, body := in.hosts.hops(s)[0], in.hosts.body(s)
	fields, err := in.logIn(node, s)
	switch {
	case err != nil:
		return err
	case s.Is == samples.Probe:
		return in.download(node, http.MethodHead, target, fields).differsFrom(http.StatusOK, "")
	case s.Is == samples.Missing:
		r := in.download(node, http.MethodGet, target, fields)
		return r.differsFrom(http.StatusNotFound, r.body)
	case s.Ranges == 0:
		return in.download(node, http.MethodGet, in.hosts.sign(target, ""), fields).differsFrom(http.StatusOK, body)
	case s.NeedsLocation:
		target, err = in.locate(node, target, fields)
	}
	for i := 0; i < s.Ranges && err == nil; i++ {
		start, end := i*len(body)/s.Ranges, (i+1)*len(body)/s.Ranges
		byteRange := fmt.Sprintf("%d-%d", start, end-1)
		r := in.download(node, http.MethodGet, in.hosts.sign(target, byteRange), append(fields, "Range: bytes="+byteRange))
		err = r.differsFrom(http.StatusPartialContent, body[start:end])
	}
	return err
}

var realmOfChallenge = regexp.MustCompile(`realm="([^"]+)"`)

// logIn returns a sample's request fields. For a registry it first makes the opening probe, and gets a token if that asks for one.
func (in installer) logIn(node int, s samples.Sample) ([]string, error) {
	fields, host := slices.Clone(s.Request), samples.HostOf(s.URL)
	if s.Token == "" || samples.Field(fields, "Authorization") != "" {
		return fields, nil
	}
	probe := in.get(node, "https://"+host+"/v2/")
	realm := realmOfChallenge.FindStringSubmatch(probe.Header.Get("WWW-Authenticate"))
	if realm == nil {
		return fields, probe.differsFrom(http.StatusOK, probe.body)
	}
	reply := in.get(node, realm[1]+"?service="+host)
	var answer struct{ Token string }
	if json.Unmarshal([]byte(reply.body), &answer) != nil {
		return nil, fmt.Errorf("no token came from %s: %w", realm[1], reply.differsFrom(http.StatusOK, "a token"))
	}
	return append(fields, "Authorization: Bearer "+answer.Token), nil
}

// locate returns the Location of the reply to a GET, whose body it does not read.
func (in installer) locate(node int, target string, fields []string) (string, error) {
	response, err := in.open(in.Context(), node, http.MethodGet, target, fields...)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	location, err := response.Location()
	if err != nil {
		return "", fmt.Errorf("the status is %d: %w", response.StatusCode, err)
	}
	return location.String(), nil
}

// download follows redirects, and takes no token to another host.
func (in installer) download(node int, method, target string, fields []string) result {
	for range 5 {
		r := in.do(node, method, target, fields...)
		if r.StatusCode/100 != 3 {
			return r
		}
		target = Must(Must(url.Parse(target)).Parse(r.Header.Get("Location"))).String()
		fields = slices.DeleteFunc(slices.Clone(fields), func(field string) bool { return strings.HasPrefix(field, "Authorization:") })
	}
	return result{Response: &http.Response{}, err: errors.New("there are too many redirects")}
}

func (r result) differsFrom(status int, body string) error {
	switch {
	case r.err != nil:
		return r.err
	case r.StatusCode != status:
		return fmt.Errorf("got %d %.150q (%s), want %d", r.StatusCode, r.body, r.Header.Get("Cache-Status"), status)
	case r.body != body:
		return fmt.Errorf("got another body, of %d bytes (%s)", len(r.body), r.Header.Get("Cache-Status"))
	}
	return nil
}
