package repoindex

import (
	"archive/tar"
	"bufio"
	"errors"
	"io"
	"path"
	"strings"
)

// pacman is the format of Arch. Its index is a tar archive, with a file named "desc" for each package.
type pacman struct{ oneIndex }

func (pacman) name() string { return "pacman" }

func (pacman) roleOf(_, base string) Role {
	plain := withoutCompression(base)
	switch {
	case strings.HasSuffix(plain, ".pkg.tar"):
		return Package
	case strings.HasSuffix(base, ".db"), strings.HasSuffix(plain, ".db.tar"):
		return TopIndex
	}
	return Unrelated
}

func (pacman) readTop(in *input, _ string, t *Table) error {
	archive := tar.NewReader(in)
	member := &input{bufio.NewReader(archive)}
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if path.Base(header.Name) != "desc" {
			continue
		}
		// A sparse member can be far larger than its archive.
		if header.Size > maxPiece {
			return errTooLarge
		}
		member.Reset(archive)
		file, err := readDescription(member)
		if err == nil {
			err = t.add(file)
		}
		if err != nil {
			return err
		}
	}
}

// readDescription reads sections, each of which is a line such as "%NAME%", its values, and an empty line.
func readDescription(in *input) (file record, err error) {
	section := ""
	err = in.eachLine(func(line []byte) error {
		switch {
		case len(line) == 0:
			section = ""
		case section == "":
			section = string(line)
		case section == "%FILENAME%":
			file.path = string(line)
		case section == "%CSIZE%":
			file.size = parseSize(string(line))
		case section == "%SHA256SUM%":
			file.sha256 = string(line)
		}
		return nil
	})
	return file, err
}
