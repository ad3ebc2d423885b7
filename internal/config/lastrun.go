package config

import (
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/safefile"
)

const (
	lastRunName   = "last-run.json"
	lastRunFormat = 1
)

// notWorthKeeping has the settings that say where a node is, and those that people give once.
var notWorthKeeping = []string{"data", "config", "join", "debug"}

// A LastRun is the settings with which a node last started. It has no secret.
type LastRun struct {
	Started  time.Time `json:"started"`
	Settings []Setting `json:"settings"`
	// File is the config file that it read, if there was one.
	File string `json:"file,omitempty"`
}

// SaveLastRun records the settings of a node that has started, in its data folder.
func SaveLastRun(s *Settings) error {
	run := LastRun{Started: time.Now()}
	if s.hasFile {
		run.File = Absolute(s.File)
	}
	for _, setting := range s.listing {
		if setting.Source != FromDefault {
			run.Settings = append(run.Settings, setting)
		}
	}
	return safefile.Restore(filepath.Join(s.Data, lastRunName), safefile.Encode(lastRunFormat, run))
}

// LoadLastRun returns the record in a data folder. It is empty if there is none that can be read, since it serves only for advice.
func LoadLastRun(data string) LastRun {
	run, err := safefile.Load[LastRun](filepath.Join(data, lastRunName), lastRunFormat)
	if err != nil {
		return LastRun{}
	}
	run.Settings = slices.DeleteFunc(run.Settings, func(setting Setting) bool { return len(setting.Values) == 0 })
	return run
}

// Setting returns what the run had for a key.
func (r LastRun) Setting(name string) Setting { return Listing{Settings: r.Settings}.Setting(name) }

// LostFile returns the file that the run read, if s comes from no file in its place.
func (r LastRun) LostFile(s *Settings) string {
	if s.Has("config") || s.hasFile && r.File == Absolute(s.File) {
		return ""
	}
	return r.File
}

// Gone returns the settings of the run that s lacks, unless somebody has plainly chosen so.
func (r LastRun) Gone(s *Settings) (gone []Setting) {
	info, err := os.Stat(s.File)
	isFileEdited := err == nil && info.ModTime().After(r.Started)
	isSameFile := s.hasFile && r.File == Absolute(s.File)
	for _, now := range s.listing {
		then := r.Setting(now.Name)
		isKept := !slices.ContainsFunc(then.Values, func(value string) bool { return !slices.Contains(now.Values, value) })
		option, _ := OptionOf(now.Name)
		isReplaced := now.IsGiven() || now.Source == FromFile && isFileEdited && !option.List
		isChosen := isReplaced || then.Source == FromFile && isSameFile
		if isKept || isChosen || slices.Contains(notWorthKeeping, now.Name) {
			continue
		}
		if option.List {
			then.Values = option.distinct(slices.Concat(now.Values, then.Values))
		}
		gone = append(gone, then)
	}
	return gone
}

// FromFlags returns the settings that the next run will lack unless it has the same flags.
func (s *Settings) FromFlags() (passing []Setting) {
	without, err := s.withoutFlags()
	if err != nil {
		return nil
	}
	for i, setting := range s.listing {
		differs := len(setting.Values) > 0 && !slices.Equal(setting.Values, without.listing[i].Values)
		if setting.Source == "--"+setting.Name && differs && !slices.Contains(notWorthKeeping, setting.Name) {
			passing = append(passing, setting)
		}
	}
	return passing
}

// withoutFlags loads the settings of the same node, with no flags but those that find it.
func (s *Settings) withoutFlags() (*Settings, error) {
	inputs := s.inputs
	inputs.Flag = func(name string) []string {
		if name == "data" || name == "config" {
			return s.inputs.Flag(name)
		}
		return nil
	}
	return inputs.Load()
}
