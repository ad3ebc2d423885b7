package traffic

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/dcc-cache/dcc/internal/trouble"
)

const (
	flushAfter = 200 * time.Millisecond
	// maxPending bounds what waits for a slow disk. Lines are dropped, and no request waits.
	maxPending = 8 << 20
)

// An AccessLog writes requests in Squid's native format. It opens its file for
// each batch, so the file can be renamed or deleted at any time.
type AccessLog struct {
	path   string
	logger *slog.Logger

	writing sync.Mutex

	mu      sync.Mutex
	failure error // of the last write
	pending []byte
	dropped bool
}

// OpenAccessLog fails only if path can never be a file. A disk that is full or read-only shows in Err.
func OpenAccessLog(path string, logger *slog.Logger) (*AccessLog, error) {
	l := &AccessLog{path: path, logger: logger}
	err := l.write(nil)
	if errors.Is(err, os.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.EISDIR) {
		return nil, err
	}
	l.record(err)
	return l, nil
}

// Err returns why the latest lines were lost, with the remedy, or nil if they were written.
func (l *AccessLog) Err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.failure
}

// record keeps the outcome of a write, and logs the first of a run of failures.
func (l *AccessLog) record(err error) {
	if err != nil {
		err = fmt.Errorf("the access log is losing lines, because %w", trouble.Unwritable(l.path, err))
	}
	l.mu.Lock()
	began := err != nil && l.failure == nil
	l.failure = err
	l.mu.Unlock()
	if began {
		l.logger.Warn(err.Error())
	}
}

// Add logs a request, soon.
func (l *AccessLog) Add(r Request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.pending) == 0 {
		time.AfterFunc(flushAfter, l.Flush)
	}
	l.dropped = len(l.pending) > maxPending
	if !l.dropped {
		l.pending = appendLine(l.pending, &r)
	}
}

// Flush writes what is pending.
func (l *AccessLog) Flush() {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.mu.Lock()
	lines, dropped := l.pending, l.dropped
	l.pending, l.dropped = nil, false
	l.mu.Unlock()
	if len(lines) == 0 {
		return
	}
	err := l.write(lines)
	if err == nil && dropped {
		err = errors.New("its disk is too slow")
	}
	l.record(err)
}

func (l *AccessLog) write(lines []byte) error {
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(lines)
	return errors.Join(err, file.Close())
}

// inSquidsWords has the result and the hierarchy code of each source.
var inSquidsWords = [Sources][2]string{
	Local: {"TCP_HIT", "HIER_NONE/-"}, Peer: {"TCP_MISS", "SIBLING_HIT/peer"}, Site: {"TCP_MISS", "SIBLING_HIT/site"},
	Origin: {"TCP_MISS", "HIER_DIRECT/-"}, Tunnel: {"TCP_TUNNEL", "HIER_DIRECT/-"}, None: {"NONE", "HIER_NONE/-"},
}

func appendLine(buf []byte, r *Request) []byte {
	words := inSquidsWords[r.Source]
	if r.Validated {
		words = [2]string{"TCP_REFRESH_UNMODIFIED", "HIER_DIRECT/-"}
	}
	client, _, _ := net.SplitHostPort(r.Client)
	mediaType, _, _ := strings.Cut(r.Type, ";")
	ended := r.Ended.UnixMilli()
	return fmt.Appendf(buf, "%d.%03d %6d %s %s/%03d %d %s %s - %s %s\n", ended/1000, ended%1000, r.Took.Milliseconds(),
		cmp.Or(client, "127.0.0.1"), words[0], r.Status, r.Bytes, field(r.Method), field(r.ShortURL()), words[1], field(strings.TrimSpace(mediaType)))
}

// field makes text one word of printable ASCII.
func field(text string) string {
	var word strings.Builder
	for _, c := range []byte(cmp.Or(text, "-")) {
		if c <= ' ' || c > '~' {
			fmt.Fprintf(&word, "%%%02X", c)
		} else {
			word.WriteByte(c)
		}
	}
	return word.String()
}
