package manager

import (
	"bytes"
	"io"
	"sync/atomic"
	"testing"
)

func TestHeldBodiesShareABoundedMemory(t *testing.T) {
	var heldByAll atomic.Int64
	content := bytes.Repeat([]byte("0123456789"), 20_000)
	hold := func() *heldBody { return holdBody(&originReply{body: bytes.NewReader(content), size: -1}, &heldByAll) }
	heldByAll.Store(maxHeldByAll - 250_000) // by others

	first, second := hold(), hold()
	if !first.readAll(t.Context(), maxHeld) || second.readAll(t.Context(), maxHeld) {
		t.Error("there was room for just one body")
	}
	if got, err := io.ReadAll(second); err != nil || !bytes.Equal(got, content) {
		t.Errorf("the body that found no room was read as %d bytes: %v", len(got), err)
	}
	first.release()
	second.release()
	if !hold().readAll(t.Context(), maxHeld) {
		t.Error("the memory has not come back")
	}
}
