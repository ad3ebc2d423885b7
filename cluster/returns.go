package cluster

import (
	"os"
	"path/filepath"
	"sync"

	"github.com/dcc-cache/dcc/internal/safefile"
)

// returnedFile is empty. It exists while the node has returned to its cluster, and the caller of Node.OnReturn has yet to hear.
const returnedFile = "returned"

// returns tells the caller of Node.OnReturn that the node was forgotten, and is a member again.
type returns struct {
	dir string

	mu       sync.Mutex
	callback func()
	pending  bool
}

func (r *returns) set(callback func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.callback = callback
	path := filepath.Join(r.dir, returnedFile)
	if _, err := os.Stat(path); err == nil || r.pending {
		callback()
		r.pending = false
		_ = os.Remove(path) // If it stays, the callback hears once too often.
	}
}

// note comes before the roster that readmits the node is saved, so that no crash loses the news.
func (r *returns) note() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.callback != nil {
		r.callback()
		return
	}
	r.pending = true
	_ = safefile.Write(filepath.Join(r.dir, returnedFile), nil) // If this fails, the roster is not saved either.
}
