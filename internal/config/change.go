package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/dcc-cache/dcc/internal/text/spelling"
)

// An Action is what a Change does to its key.
type Action int

// The actions.
const (
	// Set replaces the value, or the whole list.
	Set Action = iota
	// Add appends to a list.
	Add
	// Unset removes the key, or only the given items of its list.
	Unset
)

// A Change is one edit of a config file, with its values as they were typed.
type Change struct {
	Action Action
	Key    string
	Values []string
}

// OptionOf returns the option that a key of the file names.
func OptionOf(key string) (Option, error) {
	options := Options()
	i := slices.IndexFunc(options, func(o Option) bool { return o.Name == key })
	switch {
	case key == "config":
		return Option{}, errors.New("a config file cannot name another: give --config to each command, or set DCC_CONFIG")
	case key == "rule" || key == "rules" || strings.HasPrefix(key, "rule."):
		return Option{}, errors.New("rules are [[rule]] sections: write them into the file that `dcc config` names, and run `dcc reload`")
	case i < 0:
		return Option{}, unknownKey([]string{key})
	}
	return options[i], nil
}

// IsSwitch reports whether the option is true or false.
func (o Option) IsSwitch() bool { return !strings.Contains(o.Usage, "`") }

func (o Option) isPath() bool {
	return strings.Contains(o.Usage, "`FILE`") || strings.Contains(o.Usage, "`FOLDER`")
}

func (o Option) isSize() bool { return strings.Contains(o.Usage, "`SIZE`") }

// lacksUnit reports whether a size is a bare number that is too small to have been meant as bytes.
func lacksUnit(size string) bool {
	number, err := strconv.ParseFloat(size, 64)
	return err == nil && number > 0 && number < minCacheSize
}

// apply makes the change in a document.
func (c Change) apply(d *document) error {
	old, isThere := d.find(c.Key)
	if c.Action == Unset && len(c.Values) == 0 && isThere {
		d.remove(old) // Even a key that is no setting can be taken out.
		return nil
	}
	o, err := OptionOf(c.Key)
	if err != nil || c.Action == Unset && len(c.Values) == 0 {
		return err
	}
	if c.Action != Set && !o.List {
		return fmt.Errorf("%[1]s is not a list: use `dcc config set %[1]s VALUE` or `dcc config unset %[1]s`", o.Name)
	}
	values, err := o.readTyped(c.Values)
	if err != nil {
		return fmt.Errorf("%s: %w", o.Name, err)
	}
	switch c.Action {
	case Set:
	case Add:
		values = o.distinct(slices.Concat(old.items, values))
	case Unset:
		values, err = o.without(old.items, values)
		if err != nil {
			return err
		}
		if len(values) == 0 {
			d.remove(old)
			return nil
		}
	}
	return d.set(o, values)
}

// readTyped checks the words of a command line, and returns the values for the file.
func (o Option) readTyped(words []string) ([]string, error) {
	values := o.split(words)
	switch {
	case len(values) == 0:
		return nil, fmt.Errorf("the value is empty: give one, or run `dcc config unset %s`", o.Name)
	case len(values) > 1 && !o.List:
		return nil, errors.New("it takes one value: put quotes around one that has spaces")
	}
	for i, value := range values {
		if !utf8.ValidString(value) || strings.ContainsFunc(value, unicode.IsControl) {
			return nil, errors.New("the value has a line break or a character that is not text: type it again")
		}
		value = o.respell(value)
		if err := o.set([]string{value}); err != nil {
			return nil, err
		}
		if o.isSize() && lacksUnit(value) {
			return nil, fmt.Errorf("%[1]s would be bytes: give a unit, like %[1]sMiB or %[1]sGiB", value)
		}
		if o.bare || o.List || o.isPath() {
			value = strings.Join(o.get(), "")
		}
		values[i] = value
	}
	return o.distinct(values), nil
}

// split returns the values in some words. A list may be several words, have commas, or be written as in the file.
func (o Option) split(words []string) (values []string) {
	var asInFile struct{ List []string }
	whole := strings.TrimSpace(strings.Join(words, " "))
	switch {
	case o.List && toml.Unmarshal([]byte("List = "+whole), &asInFile) == nil:
		words = asInFile.List
	case o.List && strings.HasPrefix(whole, "[") && strings.HasSuffix(whole, "]") && !strings.Contains(whole, ":"):
		words = []string{whole[1 : len(whole)-1]} // The shell has taken the quotes.
	case o.isSize() && len(words) == 2 && !strings.ContainsAny(words[1], "0123456789"):
		words = []string{whole} // The second word is the unit.
	}
	for _, word := range words {
		if o.List && !o.isPath() {
			values = append(values, strings.FieldsFunc(word, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })...)
		} else {
			values = append(values, unlessEmpty(strings.TrimSpace(word))...)
		}
	}
	return values
}

// respell turns the other ways in which people type a truth value or a path into those that the option reads.
func (o Option) respell(value string) string {
	word := strings.ToLower(value)
	isTrue := slices.Contains([]string{"true", "yes", "y", "on"}, word)
	if o.IsSwitch() && (isTrue || slices.Contains([]string{"false", "no", "n", "off"}, word)) {
		return strconv.FormatBool(isTrue)
	}
	if rest, ok := strings.CutPrefix(value, "~/"); ok && o.isPath() {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	return value
}

// normal returns an item of a list in the form that is the same however it was spelled.
func (o Option) normal(item string) string {
	if o.set([]string{item}) != nil {
		return item
	}
	return strings.Join(o.get(), "")
}

func (o Option) distinct(values []string) (kept []string) {
	seen := map[string]bool{}
	for _, value := range values {
		if normal := o.normal(value); !seen[normal] {
			seen[normal] = true
			kept = append(kept, value)
		}
	}
	return kept
}

func (o Option) without(items, unwanted []string) ([]string, error) {
	if len(items) == 0 {
		return nil, fmt.Errorf("the file lists nothing under %s", o.Name)
	}
	kept := slices.Clone(items)
	for _, value := range unwanted {
		before := len(kept)
		kept = slices.DeleteFunc(kept, func(item string) bool { return o.normal(item) == value })
		if len(kept) == before {
			return nil, fmt.Errorf("%s does not list %q: %s", o.Name, value, spelling.Suggest(value, items))
		}
	}
	return kept, nil
}
