package herd

import (
	"bytes"
	"errors"
	"slices"
	"testing"
)

func TestClientAcceptsOnlyTheRightBytes(t *testing.T) {
	want := noise("file", 600_000)
	changed := slices.Clone(want)
	changed[len(changed)-1]++
	for name, c := range map[string]struct {
		body []byte
		err  error
	}{
		"whole":   {want, nil},
		"changed": {changed, errWrongBytes},
		"short":   {want[:len(want)-1], errWrongBytes},
		"long":    {append(slices.Clone(want), 0), errWrongBytes},
		"empty":   {nil, errWrongBytes},
	} {
		if err := (request{}).read(t.Context(), bytes.NewReader(c.body), want); !errors.Is(err, c.err) {
			t.Errorf("%s: got %v, want %v", name, err, c.err)
		}
	}
}
