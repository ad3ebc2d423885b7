package manager

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/accuracy"
	"github.com/dcc-cache/dcc/internal/link"
	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/setback"
	. "github.com/dcc-cache/dcc/internal/testkit"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// A scriptedOrigin gives its replies in turn. Each is a status and fields, separated by " | ", and its body is "body".
// When it has none left, it is unreachable.
type scriptedOrigin struct{ replies []string }

func (o *scriptedOrigin) Fetch(*http.Request) (*ifrontend.Response, error) {
	if len(o.replies) == 0 {
		return nil, &ifrontend.Failure{Status: http.StatusBadGateway, Unreachable: true}
	}
	status, fields, _ := strings.Cut(o.replies[0], " | ")
	o.replies = o.replies[1:]
	response := &http.Response{
		StatusCode: map[string]int{"200": 200, "206": 206, "304": 304, "503": 503}[status], ProtoMajor: 1, Header: header(fields),
		ContentLength: 4, Body: io.NopCloser(strings.NewReader("body")),
	}
	return &ifrontend.Response{Response: response, Arrived: true}, nil
}

func (*scriptedOrigin) Dial(context.Context, string) (net.Conn, error) {
	return nil, errors.ErrUnsupported
}
func (*scriptedOrigin) IsLocal(string) bool { return false }
func (*scriptedOrigin) Close()              {}

// noSites is a cluster with no links.
type noSites struct{}

func (noSites) Leads(string, string, bool) []link.Lead { return nil }
func (noSites) Fetch(context.Context, relais.Site, link.Order, time.Duration) *link.Parcel {
	return nil
}
func (noSites) TimeHead(string, time.Duration)        {}
func (noSites) TimeBody(string, int64, time.Duration) {}

func header(fields string) http.Header {
	h := http.Header{}
	for field := range strings.SplitSeq(fields, " | ") {
		if name, value, ok := strings.Cut(field, ": "); ok {
			h.Add(name, value)
		}
	}
	return h
}

// newManager returns a manager with a directory of one node.
func newManager(t *testing.T, config Config, rules ...policy.Rule) *Manager {
	network := simnet.New(func(_, _ uint64) time.Duration { return 0 })
	memory := Must(dsm.Start(dsm.Config{Self: 1, Transport: network.Listen(1, "dsm"), Dir: t.TempDir(), Timeout: time.Minute}))
	directory := Must(gdo.Open(gdo.Config{Self: 1, Memory: memory, Notices: network.Listen(1, "notices"), Timeout: time.Minute}))
	config.Directory, config.Links, config.Policy = directory, noSites{}, Must(policy.New(rules))
	config.Lifetimes, config.Traffic = &accuracy.Model{}, &traffic.Log{}
	m := New(config)
	t.Cleanup(func() {
		m.Close()
		Check(directory.Close())
		Check(memory.Exit(context.Background()))
	})
	return m
}

// walk runs a request, which is a method and fields, and returns the names of its steps.
func walk(m *Manager, request string) (steps string, status int) {
	method, fields, _ := strings.Cut(request, " | ")
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, "http://origin.test/a", nil)
	r.RequestURI, r.RemoteAddr, r.Header = "/a", "127.0.0.1:1", header(fields)
	x := m.newExchange(w, r, forClient)
	defer x.close()
	var names []string
	for next := step(receive); next != nil; next = next(x) {
		name := runtime.FuncForPC(reflect.ValueOf(next).Pointer()).Name()
		names = append(names, name[strings.LastIndexByte(name, '.')+1:])
	}
	return strings.Join(names, " "), w.Code
}

func TestStepsOfEachKindOfRequest(t *testing.T) {
	const (
		fresh    = `200 | Cache-Control: max-age=3600 | Etag: "1"`
		stale    = `200 | Cache-Control: max-age=0, stale-if-error=60 | Etag: "1"`
		untagged = "200 | Cache-Control: max-age=0 | Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT"
		toOrigin = "receive lookLocally searchCluster askSites fetch "
	)
	for name, c := range map[string]struct {
		// stored is the reply to an earlier GET, if there was one.
		stored, request string
		replies         []string
		steps           string
		status          int
	}{
		"a miss":              {"", "GET", []string{fresh}, toOrigin + "sortReply admit store", 200},
		"a hit":               {fresh, "GET", nil, "receive lookLocally", 200},
		"a private reply":     {"", "GET", []string{"200 | Cache-Control: private"}, toOrigin + "sortReply admit relay", 200},
		"a confirmed copy":    {stale, "GET", []string{"304"}, toOrigin + "sortReply renew", 200},
		"another's 304":       {untagged, "GET", []string{`304 | Etag: "2"`, fresh}, toOrigin + "sortReply renew fetch sortReply admit store", 200},
		"an error, with copy": {stale, "GET", []string{"503"}, toOrigin + "sortReply", 200},
		"an error, without":   {"", "GET", []string{"503"}, toOrigin + "sortReply admit relay", 503},
		"no reply, with copy": {stale, "GET", nil, toOrigin + "searchAgain standIn", 200},
		"no reply, without":   {"", "GET", nil, toOrigin + "searchAgain standIn", 502},
		"only-if-cached":      {"", "GET | Cache-Control: only-if-cached", nil, "receive lookLocally searchCluster askSites stayOffline", 504},
		"a login":             {fresh, "GET | Authorization: NTLM a", []string{fresh}, "receive pass relay", 200},
		"a write":             {fresh, "DELETE", []string{"200"}, "receive pass afterWrite relay", 200},
		"a posted document":   {"", "POST", []string{fresh + " | Content-Location: /a"}, "receive pass afterWrite store", 200},
		"a wrong field":       {"", "GET | Dcc-Accuracy: 2", nil, "receive", 400},
	} {
		t.Run(name, func(t *testing.T) {
			origin := &scriptedOrigin{}
			m := newManager(t, Config{Origin: origin})
			if c.stored != "" {
				origin.replies = []string{c.stored}
				walk(m, "GET")
			}
			origin.replies = c.replies
			steps, status := walk(m, c.request)
			if steps != c.steps || status != c.status || len(origin.replies) > 0 {
				t.Errorf("got %d by %q with %d replies left, want %d by %q", status, steps, len(origin.replies), c.status, c.steps)
			}
		})
	}
}

func TestStepsOfRequestsForParts(t *testing.T) {
	const (
		fresh    = " | Cache-Control: max-age=3600"
		front    = "206 | Content-Range: bytes 0-3/8" + fresh
		back     = "206 | Content-Range: bytes 4-7/8" + fresh
		tag      = ` | Etag: "1"`
		askFront = "GET | Range: bytes=0-3"
		askBack  = "GET | Range: bytes=4-7"
		toAdmit  = "receive lookLocally searchCluster askSites fetch sortReply admit "
	)
	for name, c := range map[string]struct {
		// stored is the reply to an earlier request for the front, if there was one.
		stored, request string
		replies         []string
		steps           string
		status          int
	}{
		"a first part":            {"", askBack, []string{back + tag}, toAdmit + "admitPart store", 206},
		"a part with no tag":      {"", askBack, []string{back}, toAdmit + "admitPart store", 206},
		"a large one with no tag": {"", askBack, []string{"206 | Content-Range: bytes 4-7/1000000" + fresh}, toAdmit + "admitPart passPart relay", 206},
		"a private part":          {"", askBack, []string{back + tag + " | Cache-Control: private"}, toAdmit + "admitPart passPart relay", 206},
		"a part of unknown place": {"", askBack, []string{"206" + fresh + tag}, toAdmit + "admitPart passPart relay", 206},
		"a HEAD":                  {"", "HEAD", []string{"200" + fresh}, toAdmit + "passPart relay", 200},
		"a held part":             {front + tag, askFront, nil, "receive lookLocally", 206},
		"a gap":                   {front + tag, askBack, []string{back + tag}, "receive lookLocally", 206},
		"the whole, with a gap":   {front + tag, "GET", []string{back + tag}, "receive lookLocally", 200},
		"another version's gap":   {front + tag, askBack, []string{back + ` | Etag: "2"`, back + ` | Etag: "2"`}, toAdmit + "admitPart store", 206},
		"beside a fragment":       {front, askBack, []string{back}, toAdmit + "admitPart store", 206},
		"a fragment's whole":      {front, "GET", []string{back, "200" + fresh}, toAdmit + "store", 200},
	} {
		t.Run(name, func(t *testing.T) {
			origin := &scriptedOrigin{}
			m := newManager(t, Config{Origin: origin})
			if c.stored != "" {
				origin.replies = []string{c.stored}
				walk(m, askFront)
			}
			origin.replies = c.replies
			steps, status := walk(m, c.request)
			if steps != c.steps || status != c.status || len(origin.replies) > 0 {
				t.Errorf("got %d by %q with %d replies left, want %d by %q", status, steps, len(origin.replies), c.status, c.steps)
			}
		})
	}
}

func TestRepeatedFetchIsCountedAndLogged(t *testing.T) {
	var counts setback.Counts
	var log strings.Builder
	origin := &scriptedOrigin{replies: []string{`200 | Etag: "1"`, `304 | Etag: "2"`, `200 | Etag: "2"`}}
	logger := counts.Logger(slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug})))
	m := newManager(t, Config{Origin: origin, Logger: logger})
	walk(m, "GET")
	walk(m, "GET")
	if got := counts.Snapshot(); len(got) != 1 || got[otherVersion] != 1 || !strings.Contains(log.String(), "reason=other_version") {
		t.Errorf("the counts are %v, and the log says %q", got, &log)
	}
}

// The texts are stored, so they must stay as they were released.
func TestKeys(t *testing.T) {
	m := newManager(t, Config{Origin: &scriptedOrigin{}},
		policy.Rule{Host: []string{"store.test"}, Signature: []string{"expires"}},
		policy.Rule{Origin: "http://origin.test/", Aliases: []string{"http://alias.test/"}})
	const hashed = "? 212b674cbe97ccc80ae2ba7aae3c062e"
	for _, c := range []struct {
		host, target string
		want         key
	}{
		{"Origin.test:80", "/a?b", key{"http://origin.test/a?b", plainURL}},
		{"origin.test", "/a?", key{"http://origin.test/a?", plainURL}},
		{"alias.test", "/a_1_all.deb", key{"http://origin.test/a_1_all.deb", sharedURL}},
		{"origin.test", "/a?token=1", key{"http://origin.test/a" + hashed, hashedQuery}},
		{"store.test", "/a?b&expires=1", key{"http://store.test/a?b signed", withoutSignature}},
		{"store.test", "/a?expires=1&token=1", key{"http://store.test/a" + hashed + " signed", withoutSignature}},
	} {
		got := m.keyOf("http", c.host, c.target)
		if got != c.want || keyFromText(got.text).isURL() != c.want.isURL() {
			t.Errorf("%s%s has the key %+v, want %+v", c.host, c.target, got, c.want)
		}
	}
}
