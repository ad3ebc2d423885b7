// Package setup points the programs on a machine at its node, and takes that back.
//
// tools.go lists the programs, and leads to the files that each reads. A plan is a list of changes,
// and a journal keeps what each file was before its change.
package setup

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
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
	// Registries names those that the node mirrors, as images are called by them.
	Registries []string
	// Earlier has the changes that stand, so that what they wrote for another address can be replaced.
	Earlier []Entry
	// looking says that no change will be made, so a running browser is no obstacle.
	looking bool
	// planned names the programs in the plan that is being made.
	planned []string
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
	// For is empty unless the change is to the running system.
	For Stamp `json:"for,omitzero"`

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
	ownFile       kind = "file"
	textLines     kind = "lines"
	preferences   kind = "preferences"
	database      kind = "database"
	tomlTable     kind = "table"
	mirrorList    kind = "mirrors"
	policyMembers kind = "policies"
)

// A Plan is what is still to do for the programs that were found.
type Plan struct {
	Changes []Change `json:"changes"`
	// Done names the programs that need nothing, and Skipped says why others cannot be set up now.
	Done    []string `json:"done"`
	Skipped []string `json:"skipped"`
}

// Plan changes nothing. With no names, it looks for all programs but the optional ones.
func (m Machine) Plan(ctx context.Context, names []string) Plan {
	plan := Plan{[]Change{}, []string{}, []string{}}
	m.planned = names
	if len(names) == 0 {
		m.planned = slices.DeleteFunc(Tools(), IsOptional)
	}
	for _, name := range Tools() {
		if !slices.Contains(m.planned, name) {
			continue
		}
		changes, leftOut, err := m.planTool(ctx, name)
		for _, reason := range leftOut {
			plan.Skipped = append(plan.Skipped, name+": "+reason)
		}
		switch {
		case errors.Is(err, errAbsent) && len(names) == 0:
		case err != nil:
			plan.Skipped = append(plan.Skipped, name+": "+err.Error())
		case len(changes) == 0 && len(leftOut) == 0:
			plan.Done = append(plan.Done, name)
		default:
			plan.Changes = append(plan.Changes, changes...)
		}
	}
	return plan
}

var errAbsent = errors.New("it is not installed, or not on the PATH")

// planTool goes through the ways to set a program up. One that fails is left out, and does not hinder the other.
func (m Machine) planTool(ctx context.Context, name string) (all []Change, leftOut []string, err error) {
	err = errAbsent
	for _, t := range tools {
		isSystems := t.scope != oneUser
		switch {
		case t.name != name || !m.finds(t):
		case isSystems && m.Root == "" && errors.Is(err, errAbsent):
			err = fmt.Errorf("its settings are the system's: run `sudo dcc setup %s`", name)
		case !isSystems && m.Home == "" && errors.Is(err, errAbsent):
			err = fmt.Errorf("its settings are each user's: run `dcc setup %s` without sudo", name)
		case isSystems && m.Root != "" || !isSystems && m.Home != "":
			p := planner{ctx: ctx, Machine: m, tool: name, scope: t.scope}
			t.plan(&p)
			if p.err != nil {
				p.changes, p.leftOut = nil, []string{p.err.Error()}
			}
			leftOut = append(leftOut, p.leftOut...)
			all, err = append(all, p.changes...), nil
		}
	}
	return all, slices.Compact(leftOut), err
}

// has takes a program's name, a path of the system's, or one that begins with "~/".
func (m Machine) has(program string) bool {
	inHome, isInHome := strings.CutPrefix(program, "~/")
	if isInHome {
		return m.Home != "" && exists(filepath.Join(m.Home, inHome))
	}
	if filepath.IsAbs(program) {
		return isInstalled(program) || exists(filepath.Join(m.Root, program))
	}
	// An image may have programs that this machine lacks.
	isInRoot := func(folder string) bool { return exists(filepath.Join(m.Root, folder, program)) }
	return isInstalled(program) || m.Root != "" && m.Root != "/" && slices.ContainsFunc(systemPath, isInRoot)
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
	scope   scope
	changes []Change
	err     error
	// leftOut says why a part of the program, such as one of its installations, cannot be set up.
	leftOut []string
}

func (p *planner) leaveOut(format string, args ...any) {
	p.leftOut = append(p.leftOut, fmt.Sprintf(format, args...))
}

// leaveToUsers says why a program cannot be set up for all users, unless this user's own settings are changed too.
func (p *planner) leaveToUsers(reason string) {
	if p.Home == "" {
		p.leaveOut("%s: each user runs `dcc setup %s` without sudo", reason, p.tool)
	}
}

// isPlanned reports whether a program is about to be set up too.
func (p *planner) isPlanned(name string) bool { return !p.looking && slices.Contains(p.planned, name) }

// system returns the path of a file of the system's.
func (p *planner) system(path string) string { return filepath.Join(cmp.Or(p.Root, "/"), path) }

// view has the user's variables and files, unless the settings are for all users.
func (p *planner) view() clients.View {
	if p.scope == allUsers {
		return systemView()
	}
	return clients.View{Env: func(name string) (string, bool) {
		if name == "HOME" && runtime.GOOS != "windows" {
			return p.Home, true
		}
		return os.LookupEnv(name)
	}}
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
	if p.scope == allUsers {
		p.checkReadable(c.Path)
	}
	if p.scope != oneUser && p.Root == "/" {
		c.For = p.stamp()
	}
	if !bytes.Equal(p.read(c.Path), c.content) {
		p.changes = append(p.changes, c)
	}
}

const ownHeading = "# Written by dcc setup.\n"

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

// note adds to what is said of the last change, if there is any.
func (p *planner) note(text string) {
	if len(p.changes) > 0 {
		last := &p.changes[len(p.changes)-1]
		last.Note = strings.TrimSpace(last.Note + " " + text)
	}
}

// literal keeps Glob from reading a folder's name as a pattern.
func literal(folder string) string {
	return strings.NewReplacer("[", "[[]", "*", "[*]", "?", "[?]").Replace(folder)
}
