package repoindex

import (
	"archive/tar"
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestLocate(t *testing.T) {
	for target, want := range map[string]struct {
		role Role
		// first is the likeliest repository.
		first string
	}{
		"/debian/dists/stable/InRelease":                           {TopIndex, "apt /debian/"},
		"/dists/stable/updates/Release":                            {TopIndex, "apt /"},
		"/user/dists/a/dists/b/Release":                            {TopIndex, "apt /user/dists/a/"},
		"/flat/./Packages.gz":                                      {TopIndex, "apt /flat/"},
		"/debian/dists/stable/main/binary-amd64/Packages.xz":       {PackageIndex, "apt /debian/"},
		"/debian/dists/stable/main/binary-all/by-hash/SHA256/0123": {PackageIndex, "apt /debian/"},
		"/debian/dists/stable/main/i18n/Translation-en.xz":         {Metadata, "apt /debian/"},
		"/debian//pool/main/g/gcc/g%2b%2b_12%7e1_amd64.deb":        {Package, "apt /debian/"},
		"/linux/dists/stable/pool/stable/amd64/a_1_amd64.deb":      {Package, "apt /linux/"},
		"/debian/dists/stable/main/source/Sources.xz":              {PackageIndex, "apt /debian/"},
		"/debian/pool/main/a/a/a_1.orig-docs.tar.xz":               {Package, "apt /debian/"},
		"/fedora/os/repodata/repomd.xml":                           {TopIndex, "rpm /fedora/os/"},
		"/fedora/os/repodata/0123-primary.xml.zck":                 {PackageIndex, "rpm /fedora/os/"},
		"/fedora/os/repodata/0123-filelists.xml.zst":               {Metadata, "rpm /fedora/os/"},
		"/fedora/os/Packages/a/a-1-1.x86_64.rpm":                   {Package, "rpm /fedora/os/"},
		"/core/os/x86_64/core.db":                                  {TopIndex, "pacman /core/os/x86_64/"},
		"/core/os/x86_64/a-1%3A1-1-any.pkg.tar.zst":                {Package, "pacman /core/os/x86_64/"},
		"/channel/noarch/repodata.json.zst":                        {TopIndex, "conda /channel/noarch/"},
		"/channel/noarch/a-1-0.conda":                              {Package, "conda /channel/noarch/"},

		"/core/os/x86_64/a-1-1-any.pkg.tar.zst.sig":                     {},
		"/debian/dists/stable/main/binary-amd64/Packages.diff/Index":    {},
		"/debian/dists/a/main/binary-all/Packages.diff/by-hash/SHA256/": {},
		"/evil/../debian/dists/stable/InRelease":                        {},
		"/evil/%2e%2e/debian/dists/stable/InRelease":                    {},
		"/evil%2Fdists/stable/InRelease":                                {},
		"/a%zz.deb":                                                     {},
		"/index.html":                                                   {},
		"*":                                                             {},
	} {
		path, first := Locate(target), ""
		if repositories := path.Repositories(); len(repositories) > 0 {
			first = repositories[0].String()
		}
		if path.Role != want.role || first != want.first {
			t.Errorf("%s has role %d in %q, want %d in %q", target, path.Role, first, want.role, want.first)
		}
	}
}

// sumOf returns the hash of the file that a letter stands for, and fileOf that file.
func sumOf(letter string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(letter))) }

func fileOf(letter string) File { return File{sha256.Sum256([]byte(letter)), 100} }

var (
	release = `-----BEGIN PGP SIGNED MESSAGE-----
Hash: SHA256

Suite: stable
MD5Sum:
 ` + sumOf("x") + ` 100 main/Contents-amd64.gz
SHA256:
 ` + sumOf("a") + `      100 main/binary-amd64/Packages
 ` + sumOf("b") + ` 100 main/binary-amd64/Packages.xz
 ` + sumOf("c") + ` 100 main/binary-arm64/Packages.xz
 ` + sumOf("d") + ` 100 contrib/binary-amd64/Packages.xz
 ` + sumOf("e") + ` 100 main/debian-installer/binary-amd64/Packages.xz
 ` + sumOf("f") + ` 100 main/source/Sources.xz
 ` + sumOf("x") + ` 100 ../../../other/binary-amd64/Packages.xz
-----BEGIN PGP SIGNATURE-----
`

	packages = "Package: a\nFilename: ./pool/a.deb\nSize: 100\nSHA256: " + sumOf("a") +
		"\nDescription: text\n Filename: pool/x.deb\n .\nProvides: " + strings.Repeat("x", 2*bufferSize) + "\n\n" +
		"Package: weak\nFilename: pool/x.deb\nSize: 100\nMD5sum: 0123\n\n" +
		"Filename: pool/twice.deb\nSize: 100\nSHA256: " + sumOf("a") + "\n\n" +
		"Filename: pool/twice.deb\nSize: 100\nSHA256: " + sumOf("b") + "\n\n" +
		"Filename: ../x.deb\nSize: 100\nSHA256: " + sumOf("x") + "\n\n" +
		"Filename: /x.deb\nSize: 100\nSHA256: " + sumOf("x") + "\n\n" +
		"Package: c\nChecksums-Sha256:\n " + sumOf("c") + " 100 c_1.orig.tar.gz\nFiles:\n " + sumOf("x") + " 100 x.deb\nDirectory: pool\n\n" +
		"sha256: " + sumOf("b") + "\r\nsize: 100\r\nfilename: pool/b.deb"

	repomd = `<?xml version="1.0" encoding="UTF-8"?>
<repomd xmlns="http://linux.duke.edu/metadata/repo">
  <data type="primary"><checksum type="sha256">` + sumOf("a") + `</checksum><open-checksum type="sha256">` + sumOf("x") + `</open-checksum>
    <location href="repodata/primary.xml.zst"/><size>100</size><open-size>7</open-size></data>
  <data type="primary_zck"><checksum type="sha256">` + sumOf("b") + `</checksum><location href="repodata/primary.xml.zck"/><size>100</size></data>
  <data type="group"><checksum type="sha256">` + sumOf("c") + `</checksum><location href="repodata/comps.xml"/><size>100</size></data>
</repomd>`

	primary = `<?xml version="1.0" encoding="UTF-8"?><metadata packages="4">` +
		rpmPackage("sha256", "a", `href="Packages/a&amp;a.rpm"`) +
		"<!-- " + rpmPackage("sha256", "x", `href="x.rpm"`) + " -->" +
		"<![CDATA[" + rpmPackage("sha256", "x", `href="x.rpm"`) + "]]>" +
		rpmPackage("sha3-256", "x", `href="x.rpm"`) +
		rpmPackage("sha256", "x", `xml:base="http://other.test/" href="x.rpm"`) +
		rpmPackage("sha256", "b", "\n href='b.rpm' ") + "</metadata>"

	repodataJSON = `{"info": {"subdir": "noarch"}, "removed": ["x-1-0.conda", {"a": []}],
"packages": {"a-1-0.tar.bz2": {"depends": ["b"], "sha256": "` + sumOf("a") + `", "size": 100}, "x-1-0.tar.bz2": {"sha256": null, "size": 100}},
"packages.conda": {"b-1-0.conda": {"size": 100, "sha256": "` + sumOf("b") + `"}}, "repodata_version": 1}`
)

func rpmPackage(sumType, letter, location string) string {
	return fmt.Sprintf(`<package type="rpm"><name>n</name><checksum type=%q pkgid="YES">%s</checksum><packager>p</packager>
<size package="100" installed="7" archive="8"/><location %s/><format><rpm:entry name="size"/></format></package>`, sumType, sumOf(letter), location)
}

func pacmanDatabase() string {
	var buf bytes.Buffer
	archive := tar.NewWriter(&buf)
	for _, member := range [][2]string{
		{"a-1-1/desc", "%FILENAME%\na-1-1-any.pkg.tar.zst\n\n%DESC%\n%CSIZE%\n7\n\n%CSIZE%\n100\n\n%SHA256SUM%\n" + sumOf("a") + "\n\n"},
		{"a-1-1/files", "%FILENAME%\nx.pkg.tar.zst\n\n%CSIZE%\n100\n\n%SHA256SUM%\n" + sumOf("x") + "\n\n"},
		{"x-1-1/desc", "%FILENAME%\nx.pkg.tar.zst\n\n%CSIZE%\n100\n\n%MD5SUM%\n0123\n\n"},
	} {
		Check(archive.WriteHeader(&tar.Header{Name: member[0], Size: int64(len(member[1]))}))
		Must(io.WriteString(archive, member[1]))
	}
	Check(archive.Close())
	return buf.String()
}

// readAs reads an index as what its path says.
func readAs(ctx context.Context, target string, source io.Reader) (*Table, error) {
	path := Locate(target)
	if path.Role == TopIndex {
		return path.ReadTop(ctx, source)
	}
	return path.ReadPackages(ctx, source)
}

const (
	releasePath  = "/dists/stable/InRelease"
	packagesPath = "/dists/stable/main/binary-amd64/Packages"
	repomdPath   = "/repodata/repomd.xml"
	primaryPath  = "/repodata/primary.xml"
	pacmanPath   = "/core.db"
	condaPath    = "/repodata.json"
)

func TestEachFormatSaysOnlyWhatItProves(t *testing.T) {
	debs := map[string]string{
		"pool/a.deb": "a", "pool/b.deb": "b", "pool/c_1.orig.tar.gz": "c",
		"pool/x.deb": "", "pool/twice.deb": "", "x.deb": "", "../x.deb": "", "/x.deb": "",
	}
	for target, c := range map[string]struct {
		text string
		// letters has the file for each path, or "" for none.
		letters map[string]string
	}{
		releasePath:      {release, map[string]string{"dists/stable/main/binary-amd64/Packages.xz": "b", "dists/stable/main/Contents-amd64.gz": ""}},
		packagesPath:     {packages, debs},
		"/flat/Packages": {packages, debs},
		repomdPath:       {repomd, map[string]string{"repodata/primary.xml.zst": "a", "repodata/comps.xml": "c"}},
		primaryPath:      {primary, map[string]string{"Packages/a&a.rpm": "a", "b.rpm": "b", "x.rpm": ""}},
		pacmanPath:       {pacmanDatabase(), map[string]string{"a-1-1-any.pkg.tar.zst": "a", "x.pkg.tar.zst": ""}},
		condaPath:        {repodataJSON, map[string]string{"a-1-0.tar.bz2": "a", "b-1-0.conda": "b", "x-1-0.tar.bz2": ""}},
	} {
		for compression, compress := range compressions {
			table, err := readAs(t.Context(), target, bytes.NewReader(compress([]byte(c.text))))
			if err != nil {
				t.Errorf("%s as %s: %v", target, compression, err)
				continue
			}
			for path, letter := range c.letters {
				file, listed := table.Find(path)
				if listed != (letter != "") || listed && file != fileOf(letter) {
					t.Errorf("%s as %s says %x (%t) of %s, want file %q", target, compression, file.SHA256, listed, path, letter)
				}
			}
		}
	}
}

func TestTopIndexNamesTheIndexesThatCouldListAPackage(t *testing.T) {
	for _, c := range []struct {
		target, text, file string
		// want has a word for each index, with a letter for each of its forms.
		want string
	}{
		{releasePath, release, "pool/main/a/a_1_amd64.deb", "ab"},
		{releasePath, release, "pool/updates/main/a/a_1_all.deb", "ab c"},
		{releasePath, release, "pool/main/a/a_1_amd64.udeb", "e"},
		{releasePath, release, "pool/main/a/a_1.orig.tar.gz", "f"},
		{releasePath, release, "debs/a_1_amd64.deb", "ab d"},
		{releasePath, release, "pool/main/a/a_1_s390x.deb", ""},
		{repomdPath, repomd, "a.rpm", "ab"},
	} {
		var got, want [][]File
		for _, index := range Must(readAs(t.Context(), c.target, strings.NewReader(c.text))).IndexesFor(c.file) {
			got = append(got, index.Forms)
		}
		for word := range strings.FieldsSeq(c.want) {
			var forms []File
			for _, letter := range word {
				forms = append(forms, fileOf(string(letter)))
			}
			want = append(want, forms)
		}
		if !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("%s has %d indexes, want %q", c.file, len(got), c.want)
		}
	}
}

// An endless is a text that repeats for ever.
type endless struct {
	text string
	at   int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.at:])
	e.at = (e.at + n) % len(e.text)
	return n, nil
}

func TestHostileIndexesAreRefused(t *testing.T) {
	without := func(start, filling string) io.Reader {
		return io.MultiReader(strings.NewReader(start), &endless{text: strings.Repeat(filling, 1000)})
	}
	for name, c := range map[string]struct {
		target string
		source io.Reader
	}{
		"too many files":     {packagesPath, without("", "Filename: a\nSize: 1\nSHA256: "+sumOf("a")+"\n\n")},
		"an endless string":  {condaPath, without(`{"packages": {"a": {"depends": "`, "a")},
		"endless nesting":    {condaPath, without(`{"removed": `, "[")},
		"an endless element": {repomdPath, without(`<repomd><data><size>`, "1")},
		"another place":      {condaPath, strings.NewReader(`{"info": {"base_url": "http://other.test/"}}`)},
		"an xz window of 4G": {packagesPath, strings.NewReader(xzMagic + "\x00\x01crc!" + "\x02\x00\x21\x01\x28\x00\x00\x00crc!\x00")},
		"a zstd window":      {packagesPath, strings.NewReader("\x28\xb5\x2f\xfd\x00\xa0\x01\x00\x00")},
	} {
		_, err := readAs(t.Context(), c.target, c.source)
		if err == nil {
			t.Errorf("%s is accepted", name)
		}
	}
}

func TestReadingEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := readAs(ctx, primaryPath, &endless{text: "<a>"})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("the reading ends with %v", err)
	}
}

func FuzzLocate(f *testing.F) {
	f.Add("/debian/dists/stable/InRelease")
	f.Add("/a/./Packages//a/a%20a.rpm")
	f.Fuzz(func(t *testing.T, target string) {
		path := Locate(target)
		for _, repository := range path.Repositories() {
			fromRoot := path.From(repository)
			if fromRoot == "" || strings.HasPrefix(fromRoot, "/") || leadsUpwards(repository.root+fromRoot) {
				t.Errorf("%q is %q in %q", target, fromRoot, repository)
			}
		}
	})
}

// fuzzIndex checks that an index says nothing that is impossible, and the same whether it comes at once or in pieces.
func fuzzIndex(f *testing.F, target, seed string) {
	f.Add([]byte(seed))
	f.Fuzz(func(t *testing.T, data []byte) {
		table, err := readAs(t.Context(), target, bytes.NewReader(data))
		if err != nil {
			return
		}
		if slices.ContainsFunc(table.entries, func(e entry) bool { return e.Size <= 0 }) {
			t.Error("a file has no size")
		}
		half := len(data) / 2
		again, err := readAs(t.Context(), target, io.MultiReader(bytes.NewReader(data[:half]), bytes.NewReader(data[half:])))
		if err != nil || again.Len() != table.Len() {
			t.Errorf("in two pieces it reads otherwise: %v", err)
		}
	})
}

func FuzzRelease(f *testing.F) { fuzzIndex(f, releasePath, release) }
func FuzzPackages(f *testing.F) {
	fuzzIndex(f, packagesPath, strings.ReplaceAll(packages, "xx", ""))
}
func FuzzRepomd(f *testing.F)   { fuzzIndex(f, repomdPath, repomd) }
func FuzzPrimary(f *testing.F)  { fuzzIndex(f, primaryPath, primary) }
func FuzzPacman(f *testing.F)   { fuzzIndex(f, pacmanPath, pacmanDatabase()) }
func FuzzRepodata(f *testing.F) { fuzzIndex(f, condaPath, repodataJSON) }
