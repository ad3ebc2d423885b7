package setup

import (
	"errors"
	"net"
	"os"
	"strings"
)

// shellQuoted is text as one word of a shell script.
func shellQuoted(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

// nodeAnswers is a condition for bash. Scripts use it to fall back while the node is stopped.
func (p *planner) nodeAnswers() string {
	host, port, _ := net.SplitHostPort(p.Proxy.Addr)
	return `{ exec 3<>"/dev/tcp/` + host + "/" + port + `" && printf "GET /healthz HTTP/1.0\r\n\r\n" >&3 && read -rt 2 _ status _ <&3; } 2>/dev/null && [ "$status" = 200 ]`
}

// withTemporaryFile lets a program read some text from a file.
func withTemporaryFile(text string, use func(path string) ([]byte, error)) ([]byte, error) {
	file, err := os.CreateTemp("", "dcc-setup")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.Remove(file.Name()) }()
	_, err = file.WriteString(text)
	err = errors.Join(err, file.Close())
	if err != nil {
		return nil, err
	}
	return use(file.Name())
}
