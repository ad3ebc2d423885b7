package trace

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"path"
	"regexp"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/internal/text/textfile"
)

const (
	// maxWhole bounds what must be held in memory whole: a HAR, a zip in another archive, or a log that is not plain lines of bytes.
	maxWhole = 2 << 30
	// titleLines is how far down a table's header may be.
	titleLines = 10
)

func readWhole(r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxWhole+1))
	if len(data) > maxWhole {
		return nil, errors.New("it is over 2 GiB, so split it")
	}
	return data, err
}

// parse reads a file that is not packed. A log is read line by line. Old ones have URLs in any encoding, and only their identity matters.
func (t *Trace) parse(name string, in *bufio.Reader) error {
	start, _ := in.Peek(in.Size())
	isJSON := bytes.HasPrefix(bytes.TrimLeft(start, "\ufeff \t\r\n"), []byte("{"))
	isPlain := bytes.Contains(start, []byte("\n")) && !bytes.Contains(start, []byte{0})
	if isPlain && !isJSON {
		return t.parseLog(name, in)
	}
	data, err := readWhole(in)
	if err != nil {
		return err
	}
	text, badLine := textfile.Decode(data)
	if badLine > 0 {
		text = strings.TrimPrefix(string(data), "\ufeff")
	}
	if strings.HasPrefix(strings.TrimSpace(text), "{") {
		return t.parseHAR(name, text)
	}
	if !strings.Contains(text, "\n") {
		text = strings.ReplaceAll(text, "\r", "\n")
	}
	return t.parseLog(name, bufio.NewReader(strings.NewReader(text)))
}

// bostonFile has the machine's name, which some lines have damaged.
var bostonFile = regexp.MustCompile(`^con\d+\.([^.]+)\.\d+$`)

func (t *Trace) parseLog(name string, in *bufio.Reader) error {
	log := logFile{trace: t, name: name}
	if machine := bostonFile.FindStringSubmatch(path.Base(name)); machine != nil {
		log.machine = machine[1]
	}
	for number := 1; ; number++ {
		text, err := in.ReadString('\n')
		isLast := errors.Is(err, io.EOF)
		if err != nil && !isLast {
			return err
		}
		text = strings.TrimPrefix(strings.TrimRight(text, "\r\n"), "\ufeff")
		if number <= titleLines {
			if table, isHeader := parseHeader(text); isHeader {
				return t.parseTable(name, table, in, number)
			}
		}
		log.take(text, number)
		if isLast {
			log.dropUnfinished(number + 1)
			return nil
		}
	}
}

// A logFile adds the lines of one log to a trace.
type logFile struct {
	trace         *Trace
	name, machine string
	// unfinished is the start of a line whose URL goes on in the next.
	unfinished string
	// In a log whose times have no month, lastDay is the latest day of the month, and earlierMonths the time before that month.
	lastDay       int
	earlierMonths time.Duration
}

func (f *logFile) take(text string, number int) {
	l, isWhole := parseLine(text)
	if isWhole {
		f.dropUnfinished(number)
	} else if f.unfinished != "" {
		text, f.unfinished = f.unfinished+"\n"+text, ""
		l, isWhole = parseLine(text)
	}
	trimmed := strings.TrimSpace(text)
	switch {
	case isWhole:
		f.add(l, number)
	case bostonStart.MatchString(text) && len(text) < 1<<16:
		f.unfinished = text
	case trimmed != "" && trimmed[0] != '#':
		f.trace.skip("in no known format", f.name, number)
	}
}

// dropUnfinished gives up on the line before that number, if it never ended.
func (f *logFile) dropUnfinished(number int) {
	if f.unfinished != "" {
		f.trace.skip("in no known format", f.name, number-1)
		f.unfinished = ""
	}
}

func (f *logFile) add(l line, number int) {
	if f.machine != "" {
		l.Client = f.machine
	}
	if l.lacksMonth {
		if l.At.Day() == 1 && f.lastDay >= 28 {
			f.earlierMonths += time.Duration(f.lastDay) * 24 * time.Hour
		}
		f.lastDay = l.At.Day()
		l.At = l.At.Add(f.earlierMonths)
	}
	f.trace.add(l, f.name, number)
}
