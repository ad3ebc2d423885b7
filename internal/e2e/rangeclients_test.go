package e2e

import (
	"bytes"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A pacedFile is one large file at an origin that counts the bytes which it sends.
// It sends slowly enough that they do not pile up in the buffers of a request that is then abandoned.
type pacedFile struct {
	t    *testing.T
	url  string
	body []byte
	sent atomic.Int64
	// While broken is set, the origin hangs up rather than send any of the second half.
	broken atomic.Bool
}

func newPacedFile(t *testing.T) *pacedFile {
	f := &pacedFile{t: t, body: Noise(1, 16<<20)}
	f.url = newOrigin(t, "http", f).url + "/image"
	return f
}

func (f *pacedFile) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Cache-Control", "max-age=3600")
	w.Header().Set("Etag", `"1"`)
	http.ServeContent(w, r, "", time.Time{}, pacedReader{file: f, content: bytes.NewReader(f.body)})
}

// A pacedReader is the file as one request reads it.
type pacedReader struct {
	file    *pacedFile
	content *bytes.Reader
}

func (r pacedReader) Seek(offset int64, whence int) (int64, error) {
	return r.content.Seek(offset, whence)
}

func (r pacedReader) Read(p []byte) (int, error) {
	if r.file.broken.Load() && r.content.Len() <= len(r.file.body)/2 {
		return 0, os.ErrClosed
	}
	time.Sleep(5 * time.Millisecond)
	n, err := r.content.Read(p[:min(len(p), 32<<10)])
	r.file.sent.Add(int64(n))
	return n, err
}

// wantSaved runs a client that must save the whole file at path.
func (f *pacedFile) wantSaved(cmd *exec.Cmd, path string) {
	f.t.Helper()
	output(f.t, cmd)
	if saved := Must(os.ReadFile(path)); !bytes.Equal(saved, f.body) {
		f.t.Fatalf("%v saved %d bytes that are not the file", cmd.Args, len(saved))
	}
}

func (f *pacedFile) wantOneCopy(when string) {
	f.t.Helper()
	if copies := float64(f.sent.Load()) / float64(len(f.body)); copies > 1.1 {
		f.t.Errorf("%s, %.2f copies have left the origin, want at most 1.1", when, copies)
	}
}

// aria2 downloads the file through a node, over eight connections.
func (f *pacedFile) aria2(node *process) {
	f.t.Helper()
	cmd := command(f.t, "aria2c", "--no-conf", "-x8", "-s8", "--min-split-size=1M", "--max-tries=1",
		"--log=log", "--log-level=info", "--all-proxy="+node.proxies[0], f.url)
	f.wantSaved(cmd, filepath.Join(cmd.Dir, "image"))
	if !strings.Contains(string(Must(os.ReadFile(filepath.Join(cmd.Dir, "log")))), "HTTP/1.1 206") {
		f.t.Error("aria2 got no ranges")
	}
}

// wget returns a command that downloads what path still lacks through a node.
func (f *pacedFile) wget(node *process, path string) *exec.Cmd {
	cmd := command(f.t, "wget", "--no-config", "--no-verbose", "--tries=1", "-c", "-O", path, f.url)
	cmd.Env = append(cmd.Env, "http_proxy="+node.proxies[0])
	return cmd
}

// interruptedWget leaves the start of the file at the path that it returns. Nothing after the middle has left the origin.
func (f *pacedFile) interruptedWget(node *process) string {
	f.t.Helper()
	path := filepath.Join(f.t.TempDir(), "image")
	f.broken.Store(true)
	err := f.wget(node, path).Run()
	f.broken.Store(false)
	saved := Must(os.ReadFile(path))
	if err == nil || len(saved) < len(f.body)/4 || !bytes.HasPrefix(f.body, saved) {
		f.t.Fatalf("wget should fail with about half the file, but has %d bytes (%v)", len(saved), err)
	}
	return path
}

func TestAria2FetchesEachByteOnce(t *testing.T) {
	t.Parallel()
	need(t, "aria2c")
	f, nodes := newPacedFile(t), upThree(t)
	f.aria2(nodes[0])
	f.wantOneCopy("after the first download")
	f.aria2(nodes[1])
	f.wantOneCopy("after the same at another node")
}

func TestWgetResumesAtAnotherNode(t *testing.T) {
	t.Parallel()
	need(t, "wget")
	f, nodes := newPacedFile(t), upThree(t)
	path := f.interruptedWget(nodes[0])
	f.wantSaved(f.wget(nodes[1], path), path)
	Check(os.Remove(path))
	f.wantSaved(f.wget(nodes[2], path), path)
	f.wantOneCopy("after two halves at two nodes and the whole at a third")
}

func TestWgetResumesAfterARestart(t *testing.T) {
	t.Parallel()
	need(t, "wget")
	f, node := newPacedFile(t), up(t, t.TempDir())
	path := f.interruptedWget(node)
	node.stop()
	node = up(t, node.data)
	f.wantSaved(f.wget(node, path), path)
	Check(os.Remove(path))
	f.wantSaved(f.wget(node, path), path)
	f.wantOneCopy("after a half on each side of a restart and then the whole")
}
