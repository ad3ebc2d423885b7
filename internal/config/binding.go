package config

import (
	"encoding"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
)

// A value ties an option to its field, as text.
type value struct {
	set func(values []string) error
	get func() []string
	// bare is for what TOML writes without quotes.
	bare bool
}

type textual interface {
	encoding.TextUnmarshaler
	fmt.Stringer
}

func one(target textual) value {
	return value{
		set: func(values []string) error { return target.UnmarshalText([]byte(values[len(values)-1])) },
		get: func() []string { return unlessEmpty(target.String()) },
	}
}

func unlessEmpty(text string) []string {
	if text == "" {
		return nil
	}
	return []string{text}
}

func many[T any, P interface {
	*T
	textual
}](target *[]T) value {
	set := func(values []string) error {
		*target = nil
		for _, value := range strings.FieldsFunc(strings.Join(values, ","), func(r rune) bool { return r == ',' || r == ' ' }) {
			var item T
			if err := P(&item).UnmarshalText([]byte(value)); err != nil {
				return err
			}
			*target = append(*target, item)
		}
		return nil
	}
	return value{set: set, get: func() (texts []string) {
		for _, item := range *target {
			texts = append(texts, P(&item).String())
		}
		return texts
	}}
}

func text(target *string) value {
	return value{
		set: func(values []string) error {
			*target = values[len(values)-1]
			if strings.TrimSpace(*target) == "" {
				return errors.New("the value is empty: give one, or leave the option out")
			}
			return nil
		},
		get: func() []string { return unlessEmpty(*target) },
	}
}

// path reads back in full, so that it means the same from any folder.
func path(target *string) value {
	return value{set: text(target).set, get: func() []string { return absolute(unlessEmpty(*target)) }}
}

func paths(target *[]string) value {
	return value{set: func(values []string) error { *target = values; return nil }, get: func() []string { return absolute(*target) }}
}

func absolute(paths []string) (full []string) {
	for _, path := range paths {
		full = append(full, Absolute(path))
	}
	return full
}

// Absolute returns a path in full, or as it is if there is no working folder.
func Absolute(path string) string {
	if full, err := filepath.Abs(path); err == nil {
		return full
	}
	return path
}

func parsed[T any](target *T, parse func(string) (T, error), want string) value {
	return value{
		set: func(values []string) (err error) {
			value := values[len(values)-1]
			*target, err = parse(strings.TrimSpace(value))
			if err != nil {
				return fmt.Errorf("%q is not %s", value, want)
			}
			return nil
		},
		get:  func() []string { return []string{fmt.Sprint(*target)} },
		bare: true,
	}
}
