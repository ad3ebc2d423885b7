package config

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"github.com/dcc-cache/dcc/internal/text/textfile"
)

// The folder and the file of the service that the .deb has.
const (
	PackagedData = "/var/lib/dcc"
	PackagedFile = "/etc/dcc/dcc.toml"
)

// FileOf returns the config file that the node of a data folder reads when it is given no other.
func FileOf(data string) string {
	if filepath.Clean(data) == PackagedData {
		if _, err := os.Stat(filepath.Dir(PackagedFile)); err == nil {
			return PackagedFile
		}
	}
	return filepath.Join(data, "dcc.toml")
}

// Inputs are what settings are worked out from.
type Inputs struct {
	// Flag returns the values that a flag was given, if any.
	Flag   func(name string) []string
	Getenv func(string) string
	// Folder, if not empty, stands in for the per-user data folder.
	Folder string
	// SkipDefaultFile leaves out the file that nobody has named.
	SkipDefaultFile bool
}

// Load works the settings out. flag returns the values that a flag was given, if any.
func Load(flag func(name string) []string, getenv func(string) string) (*Settings, error) {
	return Inputs{Flag: flag, Getenv: getenv}.Load()
}

// Load works the settings out.
func (in Inputs) Load() (*Settings, error) {
	path, err := in.File()
	if err != nil {
		return nil, err
	}
	isNamed := in.last("config") != ""
	if in.SkipDefaultFile && !isNamed {
		return in.loadWith(path, "")
	}
	content, err := textfile.Read(path)
	_, isUnreadable := errors.AsType[*os.PathError](err)
	switch {
	case isUnreadable && isNamed:
		return nil, fmt.Errorf("cannot read the config file (%w): check the path given to --config", err)
	case isUnreadable && isAbsent(path):
		return in.loadWith(path, "")
	case isUnreadable:
		return nil, fmt.Errorf("cannot read the config file (%w): check its owner and permissions", err)
	case err != nil:
		return nil, err
	}
	s, err := in.loadWith(path, content)
	if err == nil {
		s.hasFile = true
	}
	return s, err
}

// isAbsent reports whether no file can be seen at path. A node starts even in a folder that it cannot use.
func isAbsent(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, os.ErrNotExist) || errors.Is(err, os.ErrPermission) || errors.Is(err, syscall.ENOTDIR)
}

// File returns the path of the config file: the one that is named, or else that of the data folder.
func (in Inputs) File() (string, error) {
	if named := in.last("config"); named != "" {
		return named, nil
	}
	folder, err := in.NamedFolder()
	return FileOf(folder), err
}

// NamedFolder returns the data folder of a flag or a variable, or else the default one.
func (in Inputs) NamedFolder() (string, error) {
	if data := in.last("data"); data != "" {
		return data, nil
	}
	return in.DefaultFolder()
}

// DefaultFolder returns the data folder that applies when no setting names one.
func (in Inputs) DefaultFolder() (string, error) {
	if in.Folder != "" {
		return in.Folder, nil
	}
	parent, err := userDir(in.Getenv)
	if err != nil {
		return "", fmt.Errorf("there is no per-user folder (%w): name one with --data", err)
	}
	return filepath.Join(parent, "dcc"), nil
}

// Names reports whether a flag or a variable gives a setting.
func (in Inputs) Names(name string) bool { return in.last(name) != "" }

// given returns the values of an option's flag, or else of its variable, and which of the two it is.
func (in Inputs) given(o Option) (values []string, where string) {
	values = in.Flag(o.Name)
	if len(values) > 0 {
		return values, "--" + o.Name
	}
	return unlessEmpty(in.Getenv(o.Variable())), o.Variable()
}

func (in Inputs) last(name string) string {
	values, _ := in.given(Option{Name: name})
	if len(values) == 0 {
		return ""
	}
	return values[len(values)-1]
}

// loadWith works the settings out as if the file at path had that content.
func (in Inputs) loadWith(path, content string) (*Settings, error) {
	s := defaults()
	s.inputs = in
	if err := s.readContent(path, content); err != nil {
		return nil, err
	}
	sources := map[string]string{}
	for _, name := range differences(defaults().list(nil), s.list(nil)) {
		sources[name] = FromFile
	}
	for _, o := range s.options() {
		if values, where := in.given(o); values != nil {
			if err := o.set(values); err != nil {
				return nil, fmt.Errorf("%s: %w", where, err)
			}
			sources[o.Name] = where
		}
	}
	s.File = cmp.Or(s.File, path)
	err := s.fillIn(in)
	s.listing = s.list(sources)
	return s, err
}
