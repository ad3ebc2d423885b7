// Package trouble describes what is wrong with a node's files or its disk.
// A node serves in spite of such an error. Any other error stops its start.
package trouble

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// An Error is one file's trouble. Its text names the file, the cause and the remedy.
type Error struct {
	Path   string
	state  string
	remedy string
	cause  error
}

func (e *Error) Error() string { return fmt.Sprintf("%s %s: %s", e.Path, e.state, e.remedy) }

func (e *Error) Unwrap() error { return e.cause }

// New says that a file is in some other state, such as "is not valid today".
func New(path, state, remedy string) error { return &Error{path, state, remedy, nil} }

// Damaged says that a file does not hold what was written to it.
func Damaged(path string, cause error, remedy string) error {
	return &Error{path, fmt.Sprintf("is damaged (%v)", reason(cause)), remedy, cause}
}

// Missing says that a file which must exist does not.
func Missing(path, remedy string) error {
	return &Error{path, "is missing", remedy, fs.ErrNotExist}
}

// Unreadable says that the system refuses to read a file.
func Unreadable(path string, cause error) error {
	return &Error{path, fmt.Sprintf("cannot be read (%v)", reason(cause)), "check its owner, and test the disk", cause}
}

// Unwritable says that the system refuses to write a file.
func Unwritable(path string, cause error) error {
	const remedy = "free some space, make the disk writable, or check the folder's owner"
	return &Error{path, fmt.Sprintf("cannot be written (%v)", reason(cause)), remedy, cause}
}

// WithRemedy returns the same trouble with another remedy. It returns any other error as it is.
func WithRemedy(err error, remedy string) error {
	if e, ok := errors.AsType[*Error](err); ok {
		return &Error{e.Path, e.state, remedy, e.cause}
	}
	return err
}

// reason leaves out the names of temporary files, which differ at each attempt.
func reason(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return failed.Err
	}
	if failed, ok := errors.AsType[*os.LinkError](err); ok {
		return failed.Err
	}
	return err
}

// Is reports whether err is trouble that a node can serve in spite of.
func Is(err error) bool {
	_, ok := errors.AsType[*Error](err)
	return ok
}

// Split undoes errors.Join.
func Split(err error) []error {
	if err == nil {
		return nil
	}
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok {
		return []error{err}
	}
	var parts []error
	for _, part := range joined.Unwrap() {
		parts = append(parts, Split(part)...)
	}
	return parts
}
