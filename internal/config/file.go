package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/dcc-cache/dcc/internal/mirror"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/text/spelling"
)

// readContent takes the content of the file at path.
func (s *Settings) readContent(path, content string) error {
	if line, err := s.decode(content); err != nil {
		return fmt.Errorf("%s:%d: %w", path, line, err)
	}
	s.Data, s.Hosts, s.SecretFile = besideFile(path, s.Data), besideFile(path, s.Hosts), besideFile(path, s.SecretFile)
	s.AccessLog = besideFile(path, s.AccessLog)
	for _, rule := range s.Rules {
		for i, provider := range rule.Mirrors {
			if mirror.IsFolder(provider) {
				rule.Mirrors[i] = besideFile(path, provider)
			}
		}
	}
	for i := range s.OriginCA {
		s.OriginCA[i] = besideFile(path, s.OriginCA[i])
	}
	return nil
}

// besideFile resolves a path that a config file names.
func besideFile(file, path string) string {
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(file), path)
}

// decode returns the line of any error.
func (s *Settings) decode(content string) (int, error) {
	line, err := s.decodeOnce(content)
	// Some errors come with no position. Theirs is the line that first brings them about.
	if err != nil && line == 0 {
		start := ""
		for next := range strings.Lines(content) {
			line, start = line+1, start+next
			if _, early := defaults().decodeOnce(start); early != nil && early.Error() == err.Error() {
				break
			}
		}
	}
	return line, err
}

func (s *Settings) decodeOnce(content string) (line int, err error) {
	err = toml.NewDecoder(strings.NewReader(content)).DisallowUnknownFields().Decode(s)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ = unknown.Errors[0].Position()
		return line, unknownKey(unknown.Errors[0].Key())
	}
	if wrong, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ = wrong.Position()
		if isLooseBoolean(content, line) {
			return line, errors.New("write true or false here, in lower case")
		}
		return line, explain(strings.TrimPrefix(wrong.Error(), "toml: "))
	}
	if err == nil {
		_, err = policy.ParseAccuracy(fmt.Sprint(s.Accuracy))
	}
	if err == nil {
		_, err = policy.New(s.Rules)
	}
	return 0, err
}

var looseBoolean = regexp.MustCompile(`=\s*((?i:yes|no|on|off|y|n)|True|TRUE|False|FALSE)\s*(#.*)?$`)

// isLooseBoolean reports whether a line gives a key a truth value that TOML does not know.
func isLooseBoolean(content string, line int) bool {
	lines := strings.Split(content, "\n")
	return line >= 1 && line <= len(lines) && looseBoolean.MatchString(lines[line-1])
}

// explain rewords the messages of the TOML decoder that speak of Go.
func explain(message string) error {
	switch {
	case strings.Contains(message, "of type []"):
		return errors.New(`this key takes a list: write it like ["one", "two"], or for rules as [[rule]] sections`)
	case strings.Contains(message, "of type string"):
		return errors.New("this key takes one string: put it in quotes")
	case strings.Contains(message, "of type"):
		return errors.New("this key takes another kind of value: write numbers, true and false without quotes")
	case strings.Contains(message, ": write") || strings.Contains(message, ": give") || strings.Contains(message, "preset") || strings.Contains(message, "cannot be"):
		return errors.New(message)
	}
	return fmt.Errorf(`%s: settings are TOML, like cache-size = "10GiB", with straight quotes ('single' around backslashes)`, message)
}

func unknownKey(path []string) error {
	key, section := path[len(path)-1], reflect.TypeFor[Settings]()
	inRule := len(path) > 1 && path[0] == "rule"
	if inRule {
		section = reflect.TypeFor[policy.Rule]()
	}
	var known []string
	for _, field := range reflect.VisibleFields(section) {
		if name, _, _ := strings.Cut(field.Tag.Get("toml"), ","); name != "" && name != "-" {
			known = append(known, name)
		}
	}
	if nearest := spelling.Meant(key, known); nearest != "" {
		return fmt.Errorf("unknown key %q: did you mean %q?", key, nearest)
	}
	if inRule {
		return fmt.Errorf("unknown key %q: a rule takes %s, and settings go above the first rule", key, strings.Join(known, ", "))
	}
	return fmt.Errorf("unknown key %q: the keys are %s", key, strings.Join(known, ", "))
}
