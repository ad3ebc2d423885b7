package config

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/dcc-cache/dcc/internal/safefile"
	"github.com/dcc-cache/dcc/internal/text/textfile"
)

// An Editor changes a config file.
type Editor struct {
	Path string
	// Data is the folder of the node that reads the file, unless the file names another.
	Data string
	// Check reports what would keep a node from starting.
	Check func(*Settings) error
}

// An Outcome is what a change did.
type Outcome struct {
	// Changed is false if the file already said so.
	Changed bool
	// Before and After are what the file alone sets. Before is nil if the file was wrong.
	Before, After *Settings
	// Lacks is what the file needed from flags before the change, and still does.
	Lacks error
}

// Apply makes a change if its value and the whole file that results are right. Otherwise it writes nothing.
func (e Editor) Apply(ctx context.Context, change Change) (outcome Outcome, err error) {
	err = safefile.Edit(ctx, e.Path, func(old []byte) ([]byte, error) {
		next, err := e.rewrite(old, change)
		if err != nil {
			return nil, err
		}
		outcome, err = e.compare(old, next)
		return next, err
	})
	if errors.Is(err, os.ErrPermission) && !errors.Is(err, errUnfit) {
		err = fmt.Errorf("%w: check its permissions, or run this with sudo", err)
	}
	return outcome, err
}

func (e Editor) rewrite(old []byte, change Change) ([]byte, error) {
	if _, err := textfile.ReadFrom(bytes.NewReader(old), e.Path); err != nil {
		return nil, err
	}
	d, err := newDocument(old)
	if err != nil {
		return nil, err
	}
	if _, _, err := d.settings(); err != nil {
		_, explained := e.load(old)
		return nil, cmp.Or(explained, err)
	}
	if err := change.apply(d); err != nil {
		return nil, err
	}
	return d.bytes()
}

var errUnfit = errors.New("with that, dcc up would fail")

func (e Editor) compare(old, next []byte) (Outcome, error) {
	before, oldErr := e.load(old)
	after, err := e.load(next)
	if err != nil {
		return Outcome{}, cmp.Or(oldErr, err) // The first has the line that the file has now.
	}
	outcome := Outcome{Changed: !bytes.Equal(old, next), Before: before, After: after, Lacks: e.Check(after)}
	if outcome.Lacks == nil {
		return outcome, nil
	}
	if before != nil {
		if lacked := e.Check(before); lacked != nil && lacked.Error() == outcome.Lacks.Error() {
			return outcome, nil
		}
	}
	return Outcome{}, fmt.Errorf("%w: %w", errUnfit, outcome.Lacks)
}

// load returns the settings that a file with this content gives, with no flag and no variable.
func (e Editor) load(data []byte) (*Settings, error) {
	content, err := textfile.ReadFrom(bytes.NewReader(data), e.Path)
	if err != nil {
		return nil, err
	}
	inputs := Inputs{Flag: func(string) []string { return nil }, Getenv: func(string) string { return "" }, Folder: e.Data}
	return inputs.loadWith(e.Path, content)
}
