// Package safefile writes private files that a crash leaves either old or new.
package safefile

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
)

// Write replaces the file at path. Only its owner can read it.
func Write(path string, data []byte) error {
	temporary := path + ".new"
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(temporary, path)
	}
	if err != nil {
		_ = os.Remove(temporary)
	}
	return err
}

// envelope gives a JSON file its format version.
type envelope[T any] struct {
	Format int `json:"format"`
	Data   T   `json:"data"`
}

// Save writes value as JSON, marked with its format.
func Save[T any](path string, format int, value T) error {
	data, err := json.MarshalIndent(envelope[T]{format, value}, "", "  ")
	if err != nil {
		return err
	}
	return Write(path, append(data, '\n'))
}

// Load reads what Save wrote in the same format. A missing file is os.ErrNotExist.
func Load[T any](path string, format int) (value T, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return value, err
	}
	var file envelope[json.RawMessage]
	if err = json.Unmarshal(data, &file); err == nil && file.Format > format {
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
