package repoindex

import (
	"bytes"
	"path"
	"strconv"
	"strings"
)

// apt is the format of Debian and Ubuntu. A Release file lists the indexes of one suite, by paths from its
// own directory. A Packages or Sources file lists packages by paths from the root, which is the directory above "dists".
type apt struct{}

const suites = "/dists/"

func (apt) name() string { return "apt" }

func (apt) roleOf(dir, base string) Role {
	switch path.Ext(base) {
	case ".deb", ".udeb", ".ddeb":
		return Package
	}
	if isSourceFile(base) {
		return Package
	}
	isPackages := listsPackages(base)
	isByHash := strings.Contains(dir, "/binary-") && strings.Contains(dir, "/by-hash/") || strings.Contains(dir, "/source/by-hash/")
	inSuite := strings.Contains(dir, suites)
	switch {
	case !inSuite && isPackages:
		return TopIndex
	case !inSuite, strings.Contains(dir, ".diff/"):
		return Unrelated
	case base == "InRelease", base == "Release":
		return TopIndex
	case isPackages, isByHash:
		return PackageIndex
	}
	for _, start := range [...]string{"Translation-", "Contents-", "Components-", "Commands-", "icons-"} {
		if strings.HasPrefix(base, start) {
			return Metadata
		}
	}
	return Unrelated
}

func listsPackages(base string) bool {
	plain := withoutCompression(base)
	return plain == "Packages" || plain == "Sources"
}

// isSourceFile recognises the archives of a source package, such as hello_2.10.orig.tar.gz.
func isSourceFile(base string) bool {
	isMarked := strings.Contains(base, ".orig") || strings.Contains(base, ".debian.")
	return isMarked && strings.Contains(base, "_") && strings.HasSuffix(withoutCompression(base), ".tar")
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
		file := parseListedFile(line)
		file.path = dir + file.path
		if listsPackages(path.Base(file.path)) {
			t.addIndex(path.Dir(file.path), file)
		}
		return t.add(file)
	})
}

func isContinuation(line []byte) bool { return len(line) > 0 && (line[0] == ' ' || line[0] == '\t') }

// parseListedFile reads a line with a hash, a size and a path. For any other line the record is empty.
func parseListedFile(line []byte) record {
	words := strings.Fields(string(line))
	if len(words) != 3 {
		return record{}
	}
	return record{sha256: words[0], size: parseSize(words[1]), path: words[2]}
}

// parseSize returns zero for what is no size.
func parseSize(text string) int64 {
	size, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return 0
	}
	return size
}

func (apt) readPackages(in *input, t *Table) error {
	var p paragraph
	err := in.eachLine(func(line []byte) error {
		if len(line) == 0 {
			return p.moveTo(t)
		}
		p.readLine(line)
		return nil
	})
	if err != nil {
		return err
	}
	return p.moveTo(t)
}

// maxSourceFiles bounds the files of one source package.
const maxSourceFiles = 256

// A paragraph describes one package: a binary one, or a source one with several files in one directory.
type paragraph struct {
	binary    record
	directory string
	sources   []record
	// inSums says that the lines which follow list the source's files.
	inSums bool
}

func (p *paragraph) readLine(line []byte) {
	if isContinuation(line) {
		if p.inSums && len(p.sources) < maxSourceFiles && len(line) < maxPath {
			p.sources = append(p.sources, parseListedFile(line))
		}
		return
	}
	name, value, _ := bytes.Cut(line, []byte(":"))
	value = bytes.TrimSpace(value)
	p.inSums = bytes.EqualFold(name, []byte("Checksums-Sha256"))
	switch {
	case bytes.EqualFold(name, []byte("Filename")):
		p.binary.path = string(value)
	case bytes.EqualFold(name, []byte("Size")):
		p.binary.size = parseSize(string(value))
	case bytes.EqualFold(name, []byte("SHA256")):
		p.binary.sha256 = string(value)
	case bytes.EqualFold(name, []byte("Directory")):
		p.directory = string(value) + "/"
	}
}

// moveTo adds the paragraph's files to a table, and empties it.
func (p *paragraph) moveTo(t *Table) error {
	ended := *p
	*p = paragraph{}
	for _, file := range ended.sources {
		file.path = ended.directory + file.path
		err := t.add(file)
		if err != nil {
			return err
		}
	}
	return t.add(ended.binary)
}

// mayList goes by custom: a package's name ends in its architecture, and its path has its component if it is in a pool.
// An index's path is that of its directory, such as dists/stable/main/binary-amd64.
func (apt) mayList(indexPath, packagePath string) bool {
	isForInstaller := strings.Contains(indexPath, "/debian-installer/")
	isSource := isSourceFile(path.Base(packagePath))
	if isForInstaller != strings.HasSuffix(packagePath, ".udeb") || isSource != (path.Base(indexPath) == "source") {
		return false
	}
	parts := strings.Split(strings.TrimSuffix(path.Base(packagePath), path.Ext(packagePath)), "_")
	architecture := parts[len(parts)-1]
	namesArchitecture := !isSource && len(parts) == 3 && architecture != "all"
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
