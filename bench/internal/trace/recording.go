package trace

import (
	"slices"

	"github.com/dcc-cache/dcc/bench/internal/har"
)

// A Recording is one HAR file.
type Recording struct {
	Name    string
	Entries []har.Entry
}

// parseHAR reads an HTTP Archive, whose requests all come from one client.
func (t *Trace) parseHAR(name, text string) error {
	entries, err := har.Parse(text)
	if err != nil {
		return err
	}
	for i, e := range entries {
		l := line{Request: Request{name, e.URL, e.Size, e.Started}, method: e.Method, status: e.Status}
		if e.FromBrowser {
			l.Size = 0
		}
		t.add(l, name, i+1)
	}
	isCopy := slices.ContainsFunc(t.Recordings, func(r Recording) bool { return slices.EqualFunc(r.Entries, entries, isSameEntry) })
	if isCopy {
		t.Copies++
	} else if len(entries) > 0 {
		t.Recordings = append(t.Recordings, Recording{name, entries})
	}
	return nil
}

func isSameEntry(a, b har.Entry) bool { return a.URL == b.URL && a.Started.Equal(b.Started) }
