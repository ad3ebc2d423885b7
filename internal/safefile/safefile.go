// Package safefile writes files that a crash leaves either old or new.
package safefile

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
)

const temporarySuffix = ".new"

// Write replaces the file at path, and returns once the disk has it. Only its owner can read it.
func Write(path string, data []byte) error { return write(path, path+temporarySuffix, data, rename) }

// Share is Write for a file that anyone may read. It leaves one that is right alone.
func Share(path string, data []byte) error {
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, data) {
		return nil
	}
	return write(path, path+"."+rand.Text(), data, func(from, to string) error {
		return errors.Join(os.Chmod(from, 0o644), rename(from, to)) //nolint:gosec // it holds no secret
	})
}

func write(path, temporary string, data []byte, install func(from, to string) error) error {
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(temporary) }()
	_, err = file.Write(data)
	err = errors.Join(err, file.Sync(), file.Close())
	if err != nil {
		return err
	}
	return install(temporary, path)
}

// envelope gives a JSON file its format version.
type envelope[T any] struct {
	Format int `json:"format"`
	Data   T   `json:"data"`
}

// Encode returns what Save would write.
func Encode[T any](format int, value T) []byte {
	data, err := json.MarshalIndent(envelope[T]{format, value}, "", "  ")
	if err != nil {
		panic(err) // only a type that JSON cannot hold
	}
	return append(data, '\n')
}

// Save writes value as JSON, marked with its format.
func Save[T any](path string, format int, value T) error { return Write(path, Encode(format, value)) }

// LoadOrCreate is Load, after saving what create returns if there is no file.
// Of two processes that race, both get the same value.
func LoadOrCreate[T any](path string, format int, create func() (T, error)) (T, error) {
	value, err := Load[T](path, format)
	if !errors.Is(err, os.ErrNotExist) {
		return value, err
	}
	value, err = create()
	if err != nil {
		return value, err
	}
	err = write(path, path+"."+rand.Text(), Encode(format, value), func(from, to string) error {
		if err := link(from, to); err == nil || errors.Is(err, os.ErrExist) {
			return nil
		}
		return rename(from, to) // a file system without links
	})
	if err != nil {
		return value, err
	}
	return Load[T](path, format)
}

// Load reads what Save wrote in the same format. A missing file is os.ErrNotExist.
func Load[T any](path string, format int) (value T, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return value, err
	}
	var file envelope[json.RawMessage]
	err = json.Unmarshal(data, &file)
	if err == nil && file.Format > format {
		return value, fmt.Errorf("%s has format %d, from a later release: upgrade dcc", path, file.Format)
	}
	if err == nil {
		err = json.Unmarshal(file.Data, &value)
	}
	if err != nil {
		return value, fmt.Errorf("%s is damaged (%w): restore it, or start over with another --data", path, err)
	}
	return value, nil
}
