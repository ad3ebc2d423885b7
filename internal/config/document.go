package config

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

const byteOrderMark = "\ufeff"

// A document is a config file as it was written. A change to one key leaves all other bytes as they are.
type document struct {
	text     string
	mark     string // It is the byte order mark, if the file starts with one.
	encoding encoding.Encoding
}

// An assignment is where a key and its value stand in a document.
type assignment struct {
	key                    string
	start, valueStart, end int
	// items has the strings of a list, and comments those between its brackets.
	items    []string
	comments []listComment
}

// A listComment stands inside a list.
type listComment struct {
	text string
	// item is the one that it follows on the same line, or else the one that it stands above. It is empty at the end.
	item    string
	isAbove bool
}

func newDocument(data []byte) (*document, error) {
	d := &document{encoding: encoding.Nop}
	switch {
	case len(data) < 2:
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), data[0] != 0 && data[1] == 0:
		d.encoding = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), data[0] == 0 && data[1] != 0:
		d.encoding = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	text, err := d.encoding.NewDecoder().String(string(data))
	d.text = strings.TrimPrefix(text, byteOrderMark)
	d.mark = text[:len(text)-len(d.text)]
	return d, err
}

func (d *document) bytes() ([]byte, error) {
	return d.encoding.NewEncoder().Bytes([]byte(d.mark + d.text))
}

// sameLength cleans what textfile does, but moves no byte.
var sameLength = strings.NewReplacer("\r\n", "\r\n", "\r", "\n", byteOrderMark, "   ", "\u00a0", "  ", "\x1a", " ")

// plain returns the text as TOML allows it. An offset means the same in both.
func (d *document) plain() string { return sameLength.Replace(d.text) }

var lineEnd = regexp.MustCompile(`\r\n|\r|\n`)

func (d *document) newline() string {
	if first := lineEnd.FindString(d.text); first != "" {
		return first
	}
	return "\n"
}

// lineStart returns the offset of the line that has offset.
func (d *document) lineStart(offset int) int {
	return strings.LastIndexByte(d.plain()[:offset], '\n') + 1
}

// nextLine returns the offset of the line after the one that has offset.
func (d *document) nextLine(offset int) int {
	rest, _, _ := strings.Cut(d.plain()[offset:], "\n")
	return min(offset+len(rest)+1, len(d.text))
}

// settings returns the assignments above the first section, and the offset of that section's line.
func (d *document) settings() (found []assignment, end int, err error) {
	plain := d.plain()
	parser := unstable.Parser{KeepComments: true}
	parser.Reset([]byte(plain))
	for parser.NextExpression() {
		node := parser.Expression()
		if node.Kind == unstable.Comment {
			continue
		}
		var names []string
		var lastKey unstable.Range
		for parts := node.Key(); parts.Next(); {
			names = append(names, string(parts.Node().Data))
			lastKey = parts.Node().Raw
		}
		if node.Kind != unstable.KeyValue {
			return found, d.lineStart(int(lastKey.Offset)), nil
		}
		a := assignment{key: strings.Join(names, "."), start: int(node.Raw.Offset), end: int(node.Raw.Offset + node.Raw.Length)}
		value := strings.TrimLeft(plain[lastKey.Offset+lastKey.Length:a.end], " \t=")
		a.valueStart = a.end - len(value)
		if node.Value().Kind == unstable.Array {
			d.readList(&a, node.Value())
		}
		found = append(found, a)
	}
	return found, len(plain), parser.Error()
}

func (d *document) readList(a *assignment, list *unstable.Node) {
	plain := d.plain()
	itemEnd, placed := 0, 0 // The first `placed` comments have their item.
	var visit func(children unstable.Iterator)
	visit = func(children unstable.Iterator) {
		for children.Next() {
			child := children.Node()
			start, end := int(child.Raw.Offset), int(child.Raw.Offset+child.Raw.Length)
			switch {
			case child.Kind == unstable.String:
				a.items = append(a.items, string(child.Data))
				itemEnd = end
				for ; placed < len(a.comments); placed++ {
					a.comments[placed].item = string(child.Data)
				}
			case child.Kind != unstable.Comment:
			case len(a.items) > 0 && !strings.Contains(plain[itemEnd:start], "\n"):
				a.comments = append(a.comments, listComment{text: d.text[start:end], item: a.items[len(a.items)-1]})
				placed++
			default:
				a.comments = append(a.comments, listComment{text: d.text[start:end], isAbove: true})
			}
			visit(child.Children()) // The parser puts further comments below the first.
		}
	}
	visit(list.Children())
}

// find returns the assignment of a setting, if the document has one that can be read.
func (d *document) find(key string) (assignment, bool) {
	found, _, _ := d.settings()
	i := slices.IndexFunc(found, func(a assignment) bool { return a.key == key })
	if i < 0 {
		return assignment{}, false
	}
	return found[i], true
}

// set gives an option these values, in the place that it has, or else on a new line.
func (d *document) set(o Option, values []string) error {
	found, end, err := d.settings()
	if err != nil {
		return err
	}
	literal := o.literal(values)
	if old, ok := d.find(o.Name); ok {
		if o.List && strings.Contains(d.plain()[old.valueStart:old.end], "\n") {
			literal = d.tallList(old, values)
		}
		d.text = d.text[:old.valueStart] + literal + d.text[old.end:]
		return nil
	}
	line, at := o.Name+" = "+literal+d.newline(), end
	switch {
	case len(found) > 0:
		at = d.nextLine(found[len(found)-1].end)
	case end < len(d.text):
		at = d.aboveComments(end)
		line += d.newline()
	}
	if at > 0 && d.plain()[at-1] != '\n' {
		line = d.newline() + line
	}
	d.text = d.text[:at] + line + d.text[at:]
	return nil
}

// aboveComments returns the offset of the comments that stand directly above a line, and so belong to it.
func (d *document) aboveComments(line int) int {
	for line > 0 {
		above := d.lineStart(line - 1)
		if !strings.HasPrefix(strings.TrimSpace(d.plain()[above:line]), "#") {
			break
		}
		line = above
	}
	return line
}

// tallList writes a list with one item on each line. The old comments stay with their items, or else go to the end.
func (d *document) tallList(old assignment, values []string) string {
	const indent = "  "
	lines, comments := []string{"["}, old.comments
	for _, value := range values {
		line := indent + Option{}.literal([]string{value}) + ","
		var others []listComment
		for _, comment := range comments {
			switch {
			case comment.item != value:
				others = append(others, comment)
			case comment.isAbove:
				lines = append(lines, indent+comment.text)
			default:
				line += " " + comment.text
			}
		}
		lines, comments = append(lines, line), others
	}
	for _, comment := range comments {
		lines = append(lines, indent+comment.text)
	}
	return strings.Join(append(lines, "]"), d.newline())
}

// remove takes an assignment out. Its comments stay, each on a line of its own.
func (d *document) remove(old assignment) {
	start, end := d.lineStart(old.start), d.nextLine(old.end)
	var kept strings.Builder
	for _, comment := range old.comments {
		kept.WriteString(comment.text + d.newline())
	}
	if i := strings.IndexByte(d.text[old.end:end], '#'); i >= 0 {
		kept.WriteString(d.text[old.end+i : end])
	}
	d.text = d.text[:start] + kept.String() + d.text[end:]
}
