package repoindex

import (
	"bytes"
	"path"
	"strconv"
	"strings"
)

// apt is the format of Debian and Ubuntu. A Release file lists the indexes of one suite, by paths from its
// own directory. A Packages file lists packages by paths from the root, which is the directory above "dists".
type apt struct{}

const suites = "/dists/"

func (apt) name() string { return "apt" }

func (apt) roleOf(dir, base string) Role {
	switch path.Ext(base) {
	case ".deb", ".udeb", ".ddeb":
		return Package
	}
	isPackages := withoutCompression(base) == "Packages"
	inSuite := strings.Contains(dir, suites)
	switch {
	case !inSuite && isPackages:
		return TopIndex
	case !inSuite, strings.Contains(dir, ".diff/"):
		return Unrelated
	case base == "InRelease", base == "Release":
		return TopIndex
	case isPackages, strings.Contains(dir, "/binary-") && strings.Contains(dir, "/by-hash/"):
		return PackageIndex
	}
	for _, start := range [...]string{"Sources", "Translation-", "Contents-", "Components-", "Commands-", "icons-"} {
		if strings.HasPrefix(base, start) {
			return Metadata
		}
	}
	return Unrelated
}

func (apt) rootOf(dir string) string {
	last := strings.LastIndex(dir, suites)
	if last < 0 {
		return dir
	}
	return dir[:last+1]
}

func (a apt) likelyRoots(dir string) []string {
	if strings.Contains(dir, suites) {
		return []string{a.rootOf(dir)}
	}
	return rootsAbove(dir, "/pool/")
}

func (a apt) readTop(in *input, dir string, t *Table) error {
	if dir == "" { // The repository is flat.
		return a.readPackages(in, t)
	}
	inSums := false
	return in.eachLine(func(line []byte) error {
		if !isContinuation(line) {
			inSums = bytes.EqualFold(line, []byte("SHA256:"))
			return nil
		}
		if !inSums {
			return nil
		}
		words := strings.Fields(string(line))
		if len(words) != 3 {
			return nil
		}
		file := record{sha256: words[0], size: parseSize(words[1]), path: dir + words[2]}
		if path.Base(withoutCompression(file.path)) == "Packages" {
			t.addIndex(path.Dir(file.path), file)
		}
		return t.add(file)
	})
}

func isContinuation(line []byte) bool { return len(line) > 0 && (line[0] == ' ' || line[0] == '\t') }

// parseSize returns zero for what is no size.
func parseSize(text string) int64 {
	size, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return 0
	}
	return size
}

func (apt) readPackages(in *input, t *Table) error {
	var file record
	err := in.eachLine(func(line []byte) error {
		name, value, _ := bytes.Cut(line, []byte(":"))
		value = bytes.TrimSpace(value)
		switch {
		case len(line) == 0:
			ended := file
			file = record{}
			return t.add(ended)
		case bytes.EqualFold(name, []byte("Filename")):
			file.path = string(value)
		case bytes.EqualFold(name, []byte("Size")):
			file.size = parseSize(string(value))
		case bytes.EqualFold(name, []byte("SHA256")):
			file.sha256 = string(value)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return t.add(file)
}

// mayList goes by custom: a package's name ends in its architecture, and its path has its component if it is in a pool.
// An index's path is that of its directory, such as dists/stable/main/binary-amd64.
func (apt) mayList(indexPath, packagePath string) bool {
	isForInstaller := strings.Contains(indexPath, "/debian-installer/")
	if isForInstaller != strings.HasSuffix(packagePath, ".udeb") {
		return false
	}
	parts := strings.Split(strings.TrimSuffix(path.Base(packagePath), path.Ext(packagePath)), "_")
	architecture := parts[len(parts)-1]
	namesArchitecture := len(parts) == 3 && architecture != "all"
	if namesArchitecture && path.Base(indexPath) != "binary-"+architecture {
		return false
	}
	// Other repositories name their pools as they like.
	for _, component := range [...]string{"main", "contrib", "non-free", "non-free-firmware", "restricted", "universe", "multiverse"} {
		if strings.HasPrefix(packagePath, "pool/"+component+"/") || strings.HasPrefix(packagePath, "pool/updates/"+component+"/") {
			return strings.Contains(indexPath, "/"+component+"/")
		}
	}
	return true
}
