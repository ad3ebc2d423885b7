package http1

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/http"
	"strconv"
)

var errBadChunk = errors.New("the body's chunks are malformed")

// A chunkReader decodes a chunked body. As browsers do, it takes lines that end in a bare line feed, and sizes padded with spaces.
type chunkReader struct {
	in       *bufio.Reader
	response *http.Response // gets the trailers
	left     int64          // of the current chunk
	begun    bool           // a chunk has come, so a line end is due before the next size
}

func (c *chunkReader) Read(p []byte) (int, error) {
	total := 0
	// Once it has some bytes, it goes on only for as long as that needs no wait.
	for total < len(p) && (total == 0 || c.canGoOn()) {
		if c.left == 0 {
			err := c.nextChunk()
			if err != nil {
				return total, err
			}
			continue
		}
		n, err := c.in.Read(p[total:][:min(int64(len(p)-total), c.left)])
		total += n
		c.left -= int64(n)
		if err != nil {
			return total, unexpectedIfEOF(err)
		}
	}
	return total, nil
}

// canGoOn reports whether the buffer has more data, or the two lines between chunks and something behind them.
func (c *chunkReader) canGoOn() bool {
	buffered, _ := c.in.Peek(c.in.Buffered())
	if c.left == 0 {
		_, buffered, _ = bytes.Cut(buffered, []byte("\n"))
		_, buffered, _ = bytes.Cut(buffered, []byte("\n"))
	}
	return len(buffered) > 0
}

// nextChunk reads up to the next chunk's data. After the last chunk it returns io.EOF.
func (c *chunkReader) nextChunk() error {
	if c.begun {
		end, err := c.readLine()
		if err != nil {
			return err
		}
		if len(end) > 0 {
			return errBadChunk
		}
	}
	c.begun = true
	line, err := c.readLine()
	if err != nil {
		return err
	}
	size, ok := parseChunkSize(line)
	if !ok {
		return errBadChunk
	}
	c.left = size
	if size == 0 {
		return c.readTrailers()
	}
	return nil
}

func (c *chunkReader) readLine() ([]byte, error) {
	line, err := c.in.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return nil, errBadChunk
	}
	if err != nil {
		return nil, unexpectedIfEOF(err)
	}
	return bytes.TrimSuffix(line[:len(line)-1], []byte("\r")), nil
}

func parseChunkSize(line []byte) (int64, bool) {
	digits, _, _ := bytes.Cut(line, []byte(";"))
	size, err := strconv.ParseUint(string(bytes.TrimRight(digits, " \t\r\n")), 16, 63)
	return int64(size), err == nil
}

func (c *chunkReader) readTrailers() error {
	if first, _ := c.in.Peek(1); string(first) == "\r" {
		_, err := c.in.Peek(2)
		if errors.Is(err, io.EOF) {
			return io.EOF // the origin closed in the middle of the very last line end
		}
	}
	text, cut, err := readHeadText(c.in)
	if err != nil {
		return err
	}
	if cut {
		return io.ErrUnexpectedEOF
	}
	trailers := head{fields: http.Header{}}
	trailers.parseFields(text)
	for name, values := range trailers.fields {
		if c.response.Trailer == nil {
			c.response.Trailer = http.Header{}
		}
		c.response.Trailer[name] = values
	}
	return io.EOF
}

// startsWithChunk reports whether the input goes on with the size of a chunk.
func startsWithChunk(in *bufio.Reader) bool {
	const longest = 32
	for size := 1; size <= longest; size++ {
		start, err := in.Peek(size)
		if err != nil {
			return false
		}
		if start[size-1] == '\n' {
			_, ok := parseChunkSize(start)
			return ok
		}
	}
	return false
}
