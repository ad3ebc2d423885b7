package repoindex

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strings"
)

// rpm is the format of Fedora and its kin. Both repomd.xml and primary.xml give paths from the directory above "repodata".
type rpm struct{}

const repodata = "/repodata/"

func (rpm) name() string { return "rpm" }

func (rpm) roleOf(dir, base string) Role {
	switch {
	case strings.HasSuffix(base, ".rpm"):
		return Package
	case !strings.HasSuffix(dir, repodata):
		return Unrelated
	case base == "repomd.xml":
		return TopIndex
	case strings.HasPrefix(base, "repomd.xml"): // its signature or key
		return Unrelated
	case strings.HasSuffix(withoutCompression(base), "primary.xml"):
		return PackageIndex
	}
	return Metadata
}

func (rpm) rootOf(dir string) string { return strings.TrimSuffix(dir, repodata) + "/" }

func (r rpm) likelyRoots(dir string) []string {
	if strings.HasSuffix(dir, repodata) {
		return []string{r.rootOf(dir)}
	}
	return rootsAbove(dir, "/Packages/")
}

func (rpm) mayList(_, _ string) bool { return true }

// An rpmLocation with a base is on some other server.
type rpmLocation struct {
	Path string `xml:"href,attr"`
	Base string `xml:"base,attr"`
}

func (l rpmLocation) fromRoot() string {
	if l.Base != "" {
		return ""
	}
	return l.Path
}

type rpmChecksum struct {
	Type string `xml:"type,attr"`
	Sum  string `xml:",chardata"`
}

func (c rpmChecksum) sha256() string {
	if c.Type != "sha256" {
		return ""
	}
	return strings.TrimSpace(c.Sum)
}

func (rpm) readTop(in *input, _ string, t *Table) error {
	var repomd struct {
		Data []struct {
			Type     string      `xml:"type,attr"`
			Checksum rpmChecksum `xml:"checksum"`
			Location rpmLocation `xml:"location"`
			Size     string      `xml:"size"`
		} `xml:"data"`
	}
	err := xml.NewDecoder(io.LimitReader(in, maxPiece)).Decode(&repomd)
	if err != nil {
		return err
	}
	for _, data := range repomd.Data {
		file := record{path: data.Location.fromRoot(), sha256: data.Checksum.sha256(), size: parseSize(strings.TrimSpace(data.Size))}
		if data.Type == "primary" || data.Type == "primary_zck" {
			t.addIndex("primary", file)
		}
		err = t.add(file)
		if err != nil {
			return err
		}
	}
	return nil
}

// readPackages cuts the text at each "<", and decodes only the three elements of a package that it needs.
// Most of a primary.xml is dependencies, and encoding/xml would take many times as long to read all that.
func (rpm) readPackages(in *input, t *Table) error {
	var file record
	for {
		piece, err := in.upTo('<')
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		switch string(nameOfTag(piece)) {
		case "package":
			file = record{}
		case "/package":
			err = t.add(file)
		case "checksum":
			var checksum rpmChecksum
			err = decodeElement(piece, &checksum)
			file.sha256 = checksum.sha256()
		case "location":
			var location rpmLocation
			err = decodeElement(piece, &location)
			file.path = location.fromRoot()
		case "size":
			var size struct {
				Package string `xml:"package,attr"`
			}
			err = decodeElement(piece, &size)
			file.size = parseSize(size.Package)
		default:
			err = in.skipLiteral(piece)
		}
		if err != nil {
			return err
		}
	}
}

func nameOfTag(piece []byte) []byte {
	for i, c := range piece {
		if c <= ' ' || c == '>' || c == '/' && i > 0 {
			return piece[:i]
		}
	}
	return piece
}

// decodeElement decodes a start tag that lacks its "<", and the text that follows it.
func decodeElement[T any](piece []byte, element *T) error {
	// After an empty element the decoder stops before the end tag.
	return xml.Unmarshal([]byte("<"+string(piece)+"</"+string(nameOfTag(piece))+">"), element)
}

// skipLiteral reads to the end of the comment or CDATA section that a piece begins, if it does. A "<" in there begins no tag.
func (in *input) skipLiteral(piece []byte) (err error) {
	var end []byte
	switch {
	case bytes.HasPrefix(piece, []byte("!--")):
		end = []byte("-->")
	case bytes.HasPrefix(piece, []byte("![CDATA[")):
		end = []byte("]]>")
	default:
		return nil
	}
	for err == nil && !bytes.Contains(piece, end) {
		piece, err = in.upTo('<')
	}
	return err
}
