// Package repoindex reads the indexes of package repositories, to learn which SHA-256 they give for a file.
//
// A repository is the files under one directory, its root. It has one or more top indexes, whose names stay the
// same when it is republished. A top index lists the packages itself, or lists further indexes that do.
//
//	Format  Top index                                Further indexes
//	apt     dists/SUITE/InRelease or Release         Packages, Sources
//	apt     Packages, in a flat repository
//	rpm     repodata/repomd.xml                      primary.xml
//	pacman  NAME.db
//	conda   repodata.json
//
// The package knows nothing of HTTP or of the cache. An index may be hostile: read.go has the bounds on one
// reading, and shelf.go those on all that a node keeps.
package repoindex

import (
	"net/url"
	"path"
	"slices"
	"strings"
)

// A Role is what a file is to its repository.
type Role uint8

// The roles.
const (
	// Unrelated is no file of any repository.
	Unrelated Role = iota
	// TopIndex is where a client starts to read.
	TopIndex
	// PackageIndex is an index of packages that a top index lists.
	PackageIndex
	// Metadata is any other file that a top index lists, such as translations.
	Metadata
	// Package is what a client installs.
	Package
)

// A format is one kind of repository. Its paths are clean, and a directory's ends in a slash.
type format interface {
	name() string
	roleOf(dir, base string) Role
	// rootOf returns the root of a top index in that directory.
	rootOf(dir string) string
	// likelyRoots returns the directories that may be the root of another file's repository, the likeliest first.
	likelyRoots(dir string) []string
	// readTop reads a top index, whose directory is given from the root.
	readTop(in *input, dir string, t *Table) error
	readPackages(in *input, t *Table) error
	// mayList reports whether an index could list a package. Both paths are from the root.
	mayList(indexPath, packagePath string) bool
}

var formats = [...]format{apt{}, rpm{}, pacman{}, conda{}}

// maxPath is the longest path that is looked at.
const maxPath = 1000

// A Path is that of a URL which looks like a repository's file. The zero value is Unrelated.
type Path struct {
	Role      Role
	format    format
	dir, base string
}

// Locate says what a URL's path, as it is sent, looks like.
func Locate(escaped string) Path {
	// Servers differ on what an escaped slash or a step upwards means.
	if len(escaped) > maxPath || strings.Contains(escaped, "%2f") || strings.Contains(escaped, "%2F") {
		return Path{}
	}
	plain, err := url.PathUnescape(escaped)
	if err != nil || !strings.HasPrefix(plain, "/") || strings.HasSuffix(plain, "/") || leadsUpwards(plain) {
		return Path{}
	}
	dir, base := path.Split(path.Clean(plain))
	for _, f := range formats {
		role := f.roleOf(dir, base)
		if role != Unrelated {
			return Path{Role: role, format: f, dir: dir, base: base}
		}
	}
	return Path{}
}

func leadsUpwards(p string) bool {
	return strings.Contains(p, `\`) || strings.Contains(p, "..") && slices.Contains(strings.Split(p, "/"), "..")
}

// Base returns the file's own name.
func (p Path) Base() string { return p.base }

// Format names the kind of repository.
func (p Path) Format() string { return p.format.name() }

// A Repository is a format and a root on some origin.
type Repository struct {
	format format
	root   string
}

// String returns text that no other repository of the origin has.
func (r Repository) String() string { return r.format.name() + " " + r.root }

// Target returns the path to ask for, for a file whose path is from the root.
func (r Repository) Target(fromRoot string) string {
	return (&url.URL{Path: r.root + fromRoot}).EscapedPath()
}

// Repositories returns the one that a top index speaks for. For another file it returns those that may have it, the likeliest first.
func (p Path) Repositories() (repositories []Repository) {
	if p.Role == Unrelated {
		return nil
	}
	if p.Role == TopIndex {
		return []Repository{{p.format, p.format.rootOf(p.dir)}}
	}
	for _, root := range p.format.likelyRoots(p.dir) {
		r := Repository{p.format, root}
		if !slices.Contains(repositories, r) {
			repositories = append(repositories, r)
		}
	}
	return repositories
}

// From returns the path from a repository's root, or "" for a file that lies outside.
func (p Path) From(r Repository) string {
	rest, inside := strings.CutPrefix(p.dir, r.root)
	if !inside || p.format != r.format {
		return ""
	}
	return rest + p.base
}

// rootsAbove returns the part of a directory before each of the marks that it has, and then the directory and its nearest ancestors.
func rootsAbove(dir string, marks ...string) (roots []string) {
	const ancestors = 3
	for _, mark := range marks {
		before, _, found := strings.Cut(dir, mark)
		if found {
			roots = append(roots, before+"/")
		}
	}
	roots = append(roots, dir)
	for range ancestors {
		if dir == "/" {
			break
		}
		dir, _ = path.Split(strings.TrimSuffix(dir, "/"))
		roots = append(roots, dir)
	}
	return roots
}

// withoutCompression returns a name without the ending of a compression that this package reads.
func withoutCompression(name string) string {
	switch ending := path.Ext(name); ending {
	case ".gz", ".xz", ".zst", ".bz2", ".zck":
		return strings.TrimSuffix(name, ending)
	}
	return name
}

// oneIndex is a part of each format whose top index lists the packages beside it.
type oneIndex struct{}

func (oneIndex) rootOf(dir string) string          { return dir }
func (oneIndex) likelyRoots(dir string) []string   { return []string{dir} }
func (oneIndex) readPackages(*input, *Table) error { return errMalformed }
func (oneIndex) mayList(_, _ string) bool          { return false }
