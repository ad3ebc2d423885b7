package repoindex

import (
	"io"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// conda is the format of conda's channels, which have a repository for each platform.
type conda struct{ oneIndex }

func (conda) name() string { return "conda" }

func (conda) roleOf(_, base string) Role {
	switch withoutCompression(base) {
	case "repodata.json", "current_repodata.json":
		return TopIndex
	}
	// A package's name is NAME-VERSION-BUILD.
	if strings.HasSuffix(base, ".conda") || strings.HasSuffix(base, ".tar.bz2") && strings.Count(base, "-") >= 2 {
		return Package
	}
	return Unrelated
}

func (conda) readTop(in *input, _ string, t *Table) error {
	// The decoder keeps a whole value in memory, so it gets a new allowance for each.
	allowance := &io.LimitedReader{R: in}
	decoder := jsontext.NewDecoder(allowance, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	r := condaReader{decoder, allowance}
	return r.eachMember(func(name string) error {
		switch name {
		case "packages", "packages.conda":
			return r.eachMember(func(filename string) error { return r.readPackage(filename, t) })
		case "info":
			return r.readInfo()
		}
		return r.skipValue()
	})
}

type condaReader struct {
	*jsontext.Decoder
	allowance *io.LimitedReader
}

func (r condaReader) nextToken() (jsontext.Token, error) {
	r.allowance.N = maxPiece
	return r.ReadToken()
}

// eachMember reads an object. visit must read each member's value.
func (r condaReader) eachMember(visit func(name string) error) error {
	token, err := r.nextToken()
	if err != nil {
		return err
	}
	if token.Kind() != '{' {
		return errMalformed
	}
	for {
		token, err = r.nextToken()
		if err != nil || token.Kind() == '}' {
			return err
		}
		err = visit(token.String())
		if err != nil {
			return err
		}
	}
}

func (r condaReader) skipValue() error {
	depth := r.StackDepth()
	for {
		_, err := r.nextToken()
		if err != nil || r.StackDepth() == depth {
			return err
		}
	}
}

func (r condaReader) readPackage(filename string, t *Table) error {
	var fields struct {
		SHA256 string `json:"sha256"`
		Size   int64  `json:"size"`
	}
	err := json.UnmarshalDecode(r.Decoder, &fields)
	if err != nil {
		return err
	}
	return t.add(record{path: filename, sha256: fields.SHA256, size: fields.Size})
}

// readInfo refuses an index whose packages are somewhere else.
func (r condaReader) readInfo() error {
	var info struct {
		BaseURL string `json:"base_url"`
	}
	err := json.UnmarshalDecode(r.Decoder, &info)
	if err == nil && info.BaseURL != "" {
		return errElsewhere
	}
	return err
}
