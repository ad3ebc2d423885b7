// Package trace reads logs of web requests, or makes a workload up.
package trace

import (
	"archive/tar"
	"archive/zip"
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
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

	texts map[string]string
}

// A Skip counts the lines left out for one reason.
type Skip struct {
	Reason string `json:"reason"`
	Count  int    `json:"count"`
	First  string `json:"first"` // file:line
}

const (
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
		return nil, fmt.Errorf("%s has no usable request%s: --trace takes Boston University traces, Squid access logs, Common Log Format, HAR, and CSV or TSV with a header that names the columns url and size", t.Source, t.Skips())
	}
	t.texts = nil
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
		return t.readZip(name, r, in, match, depth)
	case bytes.HasSuffix(start, []byte("ustar")):
		return t.readArchive(name, tar.NewReader(in), match, depth)
	case !strings.Contains(name, match):
		return nil
	default:
		err = t.parse(name, in)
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

// readZip needs the end of the archive first, so one that is not a file of its own is read into memory.
func (t *Trace) readZip(name string, source, buffered io.Reader, match string, depth int) error {
	var content io.ReaderAt
	var size int64
	if file, isFile := source.(*os.File); isFile {
		content = file
		size, _ = file.Seek(0, io.SeekEnd) // A pipe has no size.
	}
	if size == 0 {
		data, err := readWhole(buffered)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		content, size = bytes.NewReader(data), int64(len(data))
	}
	archive, err := zip.NewReader(content, size)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	for _, member := range archive.File {
		if strings.HasPrefix(member.Name, "__MACOSX/") {
			continue
		}
		if member.Flags&1 != 0 {
			return fmt.Errorf("%s has a password: unpack it, and name the folder", name)
		}
		file, err := member.Open()
		if err != nil {
			return fmt.Errorf("%s: %w: unpack it, and name the folder", name, err)
		}
		if err := errors.Join(t.read(member.Name, file, match, depth+1), file.Close()); err != nil {
			return err
		}
	}
	return nil
}

// intern returns a copy of a text that all its repeats share.
func (t *Trace) intern(text string) string {
	if kept, isKept := t.texts[text]; isKept {
		return kept
	}
	if t.texts == nil {
		t.texts = map[string]string{}
	}
	text = strings.Clone(text)
	t.texts[text] = text
	return text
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
		l.Client, l.URL = t.intern(l.Client), t.intern(l.URL)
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
