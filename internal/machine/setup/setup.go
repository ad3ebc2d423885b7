// Package setup points the programs on a machine at its node, and takes that back.
//
// tools.go lists the programs, and leads to the files that each reads. A plan is a list of changes,
// and a journal keeps what each file was before its change.
package setup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
	"github.com/dcc-cache/dcc/internal/text/spelling"
)

// A Machine is where programs are looked for.
type Machine struct {
	Proxy clients.Proxy
	// Home and Config are the user's folders, or empty to leave the user's settings alone.
	Home, Config string
	// Root is the top of the system's files, or empty to leave those alone.
	Root string
	// NoProxy is the hosts that the user reaches directly. Programs that would stop reading no_proxy are given a copy.
	NoProxy []string
	// looking says that no change will be made, so a running browser is no obstacle.
	looking bool
}

// A Change is one step for one program.
type Change struct {
	Tool string `json:"tool"`
	// Path is a file to write, or the folder of an NSS database.
	Path string `json:"path,omitempty"`
	// Removed and Added are the lines that change in a text file.
	Removed []string `json:"removed,omitempty"`
	Added   []string `json:"added,omitempty"`
	// Command runs after any writing. Reverse is its opposite.
	Command []string `json:"command,omitempty"`
	Reverse []string `json:"reverse,omitempty"`
	Kind    kind     `json:"kind"`
	Note    string   `json:"note,omitempty"`

	content []byte
	mode    os.FileMode
	// rewrites lists the files that Command makes anew.
	rewrites []string
}

// IsOwn reports whether the whole file is dcc's.
func (c *Change) IsOwn() bool { return c.Kind == ownFile }

// A kind says how to take a change back out of a file that has changed again since.
type kind string

const (
	ownFile     kind = "file"
	textLines   kind = "lines"
	preferences kind = "preferences"
	database    kind = "database"
)

// Tools lists the programs that can be set up.
func Tools() (names []string) {
	for _, t := range tools {
		if !slices.Contains(names, t.name) {
			names = append(names, t.name)
		}
	}
	return names
}

// CheckNames refuses a name that is not one of Tools.
func CheckNames(names []string) error {
	for _, name := range names {
		if !slices.Contains(Tools(), name) {
			return fmt.Errorf("there is no set-up for %q: %s", name, spelling.Suggest(name, Tools()))
		}
	}
	return nil
}

// A Plan is what is still to do for the programs that were found.
type Plan struct {
	Changes []Change `json:"changes"`
	// Done names the programs that need nothing, and Skipped says why others cannot be set up now.
	Done    []string `json:"done"`
	Skipped []string `json:"skipped"`
}

// Plan changes nothing. With no names, it looks for all programs.
func (m Machine) Plan(ctx context.Context, names []string) Plan {
	plan := Plan{[]Change{}, []string{}, []string{}}
	for _, name := range Tools() {
		if len(names) > 0 && !slices.Contains(names, name) {
			continue
		}
		changes, err := m.planTool(ctx, name)
		switch {
		case errors.Is(err, errAbsent) && len(names) == 0:
		case err != nil:
			plan.Skipped = append(plan.Skipped, name+": "+err.Error())
		case len(changes) == 0:
			plan.Done = append(plan.Done, name)
		default:
			plan.Changes = append(plan.Changes, changes...)
		}
	}
	return plan
}

// SetUp names the programs that use the cache, by the user's settings or by the system's.
func (m Machine) SetUp(ctx context.Context) (names []string) {
	// A program uses the cache even if it lacks a host that this shell's no_proxy has.
	m.NoProxy = nil
	user, system := m, m
	user.looking, user.Root, system.Home = true, "", ""
	done := slices.Concat(user.Plan(ctx, nil).Done, system.Plan(ctx, nil).Done)
	return slices.DeleteFunc(Tools(), func(name string) bool { return !slices.Contains(done, name) })
}

var errAbsent = errors.New("it is not installed, or not on the PATH")

func (m Machine) planTool(ctx context.Context, name string) (all []Change, err error) {
	err = errAbsent
	for _, t := range tools {
		switch {
		case t.name != name || !slices.ContainsFunc(t.programs, isInstalled):
		case t.system && m.Root == "" && errors.Is(err, errAbsent):
			err = fmt.Errorf("its settings are the system's: run `sudo dcc setup %s`", name)
		case !t.system && m.Home == "" && errors.Is(err, errAbsent):
			err = fmt.Errorf("its settings are each user's: run `dcc setup %s` without sudo", name)
		case t.system && m.Root != "" || !t.system && m.Home != "":
			p := planner{ctx: ctx, Machine: m, tool: name}
			t.plan(&p)
			if p.err != nil {
				return nil, p.err
			}
			all, err = append(all, p.changes...), nil
		}
	}
	return all, err
}

// isInstalled takes a program's name, or a path.
func isInstalled(program string) bool {
	_, err := exec.LookPath(program)
	return err == nil || filepath.IsAbs(program) && exists(program)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// A planner gathers one program's changes, or the first reason against them.
type planner struct {
	Machine
	ctx     context.Context
	tool    string
	changes []Change
	err     error
}

func (p *planner) fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

// read returns nil for a file that is not there.
func (p *planner) read(path string) []byte {
	data, err := os.ReadFile(path)
	if !errors.Is(err, os.ErrNotExist) {
		p.fail(err)
	}
	return data
}

// write adds a change, unless its file is right as it is.
func (p *planner) write(c Change) {
	c.Tool = p.tool
	if !bytes.Equal(p.read(c.Path), c.content) {
		p.changes = append(p.changes, c)
	}
}

// own adds a file that is all dcc's.
func (p *planner) own(path string, mode os.FileMode, text string) {
	p.write(Change{Kind: ownFile, Path: path, Added: strings.Split(strings.TrimSpace(text), "\n"), content: []byte(text), mode: mode})
}

func run(ctx context.Context, command []string) error {
	if len(command) == 0 {
		return nil
	}
	out, err := exec.CommandContext(ctx, command[0], command[1:]...).CombinedOutput() //nolint:gosec // the commands are this package's
	if err != nil {
		return fmt.Errorf("%s failed (%w): %s", command[0], err, bytes.TrimSpace(out))
	}
	return nil
}
