// Package trace reads logs of web requests, or makes a workload up.
package trace

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"

	"github.com/dcc-cache/dcc/internal/text/textfile"
)

// A Request is one successful GET.
type Request struct {
	Client, URL string
	Size        int64
	At          time.Time
}

// A Trace is requests in order of time.
type Trace struct {
	Source   string
	Requests []Request
	Skipped  []Skip
	// Recordings has the HAR files among its sources, with all their entries.
	Recordings []Recording
	// Copies counts the HAR files that are not in Recordings, because they repeat one that is.
	Copies int
}

// A Skip counts the lines left out for one reason.
type Skip struct {
	Reason string `json:"reason"`
	Count  int    `json:"count"`
	First  string `json:"first"` // file:line
}

const (
	maxFile     = 2 << 30
	maxDocument = 1 << 30
	maxNesting  = 4
)

// Read reads files and folders. Of those, and of the files in archives, it takes the ones whose path contains match.
func Read(paths []string, match string) (*Trace, error) {
	t := &Trace{Source: strings.TrimSpace(filepath.Base(paths[0]) + " " + match)}
	for _, root := range paths {
		err := filepath.WalkDir(root, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			file, err := os.Open(name) //nolint:gosec // the user's own folder
			if err != nil {
				return err
			}
			return errors.Join(t.read(filepath.ToSlash(name), file, match, 0), file.Close())
		})
		if err != nil {
			return nil, fmt.Errorf("cannot read the trace: %w", err)
		}
	}
	if len(t.Requests) == 0 {
		return nil, fmt.Errorf("%s has no usable request%s: --trace takes Boston University traces, Squid access logs, Common Log Format and HAR", t.Source, t.Skips())
	}
	slices.SortStableFunc(t.Requests, func(a, b Request) int { return a.At.Compare(b.At) })
	return t, nil
}

// Skips says what was left out.
func (t *Trace) Skips() (text string) {
	for _, s := range t.Skipped {
		text += fmt.Sprintf("; skipped %d %s, first at %q", s.Count, s.Reason, s.First)
	}
	return text
}

// read recognises compression and archives by their content.
func (t *Trace) read(name string, r io.Reader, match string, depth int) (err error) {
	in := bufio.NewReader(r)
	start, _ := in.Peek(262)
	var inner io.Reader
	switch {
	case depth > maxNesting:
		return fmt.Errorf("%s is packed too many times: unpack it", name)
	case bytes.HasPrefix(start, []byte("\x1f\x8b")):
		inner, err = gzip.NewReader(in)
	case bytes.HasPrefix(start, []byte("\xfd7zXZ")):
		inner, err = xz.NewReader(in)
	case bytes.HasPrefix(start, []byte("BZh")):
		inner = bzip2.NewReader(in)
	case bytes.HasPrefix(start, []byte("\x28\xb5\x2f\xfd")):
		inner, err = zstd.NewReader(in, zstd.WithDecoderConcurrency(1))
	case bytes.HasPrefix(start, []byte("PK\x03\x04")):
		return fmt.Errorf("%s is a zip archive: unpack it, and name the folder", name)
	case bytes.HasSuffix(start, []byte("ustar")):
		return t.readArchive(name, tar.NewReader(in), match, depth)
	case !strings.Contains(name, match):
		return nil
	default:
		var data []byte
		data, err = io.ReadAll(io.LimitReader(in, maxFile+1))
		if len(data) > maxFile {
			err = errors.New("it is over 2 GiB, so split it")
		} else if err == nil {
			err = t.parse(name, data)
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if inner == nil {
		return nil
	}
	return t.read(name, inner, match, depth+1)
}

func (t *Trace) readArchive(name string, archive *tar.Reader, match string, depth int) error {
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if err := t.read(header.Name, archive, match, depth+1); err != nil {
			return err
		}
	}
}

// bostonFile has the machine's name, which some lines have damaged.
var bostonFile = regexp.MustCompile(`^con\d+\.([^.]+)\.\d+$`)

func (t *Trace) parse(name string, data []byte) error {
	text, badLine := textfile.Decode(data)
	if badLine > 0 { // old logs have URLs in any encoding, and only their identity matters
		text = strings.TrimPrefix(string(data), "\ufeff")
	}
	if strings.HasPrefix(strings.TrimSpace(text), "{") {
		return t.parseHAR(name, text)
	}
	machine := bostonFile.FindStringSubmatch(path.Base(name))
	lines := strings.Split(text, "\n")
	for i := 0; i < len(lines); i++ {
		l, ok := parseLine(lines[i])
		if !ok && i+1 < len(lines) && bostonStart.MatchString(lines[i]) {
			if _, nextIsWhole := parseLine(lines[i+1]); !nextIsWhole {
				lines[i+1] = lines[i] + "\n" + lines[i+1]
				continue
			}
		}
		if machine != nil {
			l.Client = machine[1]
		}
		if trimmed := strings.TrimSpace(lines[i]); ok {
			t.add(l, name, i+1)
		} else if trimmed != "" && trimmed[0] != '#' {
			t.skip("in no known format", name, i+1)
		}
	}
	return nil
}

func (t *Trace) add(l line, name string, number int) {
	switch {
	case l.method != "GET" || l.status != 200:
		t.skip("not a GET with status 200", name, number)
	case !strings.HasPrefix(l.URL, "http://") && !strings.HasPrefix(l.URL, "https://") && !strings.HasPrefix(l.URL, "/"):
		t.skip("not HTTP", name, number)
	case l.Size <= 0:
		t.skip("with no body, such as hits in the browser's own cache", name, number)
	case l.Size > maxDocument:
		t.skip("over 1 GiB", name, number)
	default:
		l.Client, l.URL = strings.Clone(l.Client), strings.Clone(l.URL)
		t.Requests = append(t.Requests, l.Request)
	}
}

func (t *Trace) skip(reason, name string, number int) {
	i := slices.IndexFunc(t.Skipped, func(s Skip) bool { return s.Reason == reason })
	if i < 0 {
		i, t.Skipped = len(t.Skipped), append(t.Skipped, Skip{Reason: reason, First: fmt.Sprintf("%s:%d", name, number)})
	}
	t.Skipped[i].Count++
}
