// Package jsonrecord reads and writes JSON records that keep the fields that this release does not know.
//
// A record is a struct with this field, and must be encoded by this package and not by encoding/json:
//
//	Unknown jsonrecord.Unknown `json:",unknown"`
//
// In all else the encoding is that of encoding/json.
package jsonrecord

import (
	"maps"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	jsonv1 "github.com/go-json-experiment/json/v1"
)

// Unknown has the fields of a record that a later release has added, by name. Copies of a record share it, so it is never changed.
type Unknown map[string]jsontext.Value

// Merge returns the fields of both. Where both have a field, that of newer counts.
func (u Unknown) Merge(newer Unknown) Unknown {
	if len(u) == 0 {
		return newer
	}
	merged := maps.Clone(u)
	maps.Copy(merged, newer)
	return merged
}

// Marshal encodes a value that may hold records at any depth.
func Marshal[T any](value T) ([]byte, error) { return json.Marshal(value, jsonv1.DefaultOptionsV1()) }

// Unmarshal decodes a value that may hold records at any depth.
func Unmarshal[T any](data []byte, value *T) error {
	return json.Unmarshal(data, value, jsonv1.DefaultOptionsV1())
}

// Wrapped carries a record through code that uses encoding/json, such as safefile.
type Wrapped[T any] struct{ Record T }

// Wrap returns a record that encoding/json can encode.
func Wrap[T any](record T) Wrapped[T] { return Wrapped[T]{record} }

// MarshalJSON implements json.Marshaler.
func (w Wrapped[T]) MarshalJSON() ([]byte, error) { return Marshal(w.Record) }

// UnmarshalJSON implements json.Unmarshaler.
func (w *Wrapped[T]) UnmarshalJSON(data []byte) error { return Unmarshal(data, &w.Record) }
