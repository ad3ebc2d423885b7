package setup

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

var errRunning = errors.New("the browser is running: close it, and run this again")

// checkClosed refuses the folder of a running browser, which would write its own settings back.
// On Linux, both browsers keep a link there that ends in their process's ID.
func checkClosed(folder string) error {
	if isProfileLocked(folder) {
		return errRunning
	}
	if strings.Contains(filepath.ToSlash(folder), "/"+flatpakHomes+"/") {
		return checkFlatpakClosed(folder)
	}
	for _, name := range []string{"SingletonLock", "lock"} {
		target, _ := os.Readlink(filepath.Join(folder, name))
		if id, err := strconv.Atoi(target[strings.LastIndexAny(target, "-+")+1:]); err == nil && id > 0 {
			if process, err := os.FindProcess(id); err == nil && process.Signal(syscall.Signal(0)) == nil {
				return errRunning
			}
		}
	}
	return nil
}

func (p *planner) needClosed(folder string) {
	if !p.looking {
		p.fail(checkClosed(folder))
	}
}

const proxyKey = "proxy"

// swapPreference sets the proxy in Chromium's preferences, or with no value removes it. It returns the earlier one.
func swapPreference(file []byte, value string) (edited []byte, old string, err error) {
	var all map[string]json.RawMessage
	if len(file) > 0 {
		if err := json.Unmarshal(file, &all); err != nil {
			return nil, "", err
		}
	}
	if all == nil {
		all = map[string]json.RawMessage{}
	}
	old = string(all[proxyKey])
	if old == value {
		return file, old, nil
	}
	all[proxyKey] = json.RawMessage(value)
	if value == "" {
		delete(all, proxyKey)
	}
	edited, err = json.Marshal(all)
	return edited, old, err
}

func (p *planner) setPreference(path, value string) {
	edited, old, err := swapPreference(p.read(path), value)
	if err != nil {
		p.fail(fmt.Errorf("%s is damaged (%w): start the browser once, and close it", path, err))
	}
	c := Change{Kind: preferences, Path: path, Added: []string{value}, Note: "That is its setting for the proxy.", content: edited, mode: 0o600}
	if old != "" {
		c.Removed = []string{old}
		c.Note += " If it needs an earlier proxy, give that to `dcc up` as --parent."
	}
	p.write(c)
}

func (p *planner) authority() *x509.Certificate {
	if block, _ := pem.Decode(p.read(p.Proxy.CA)); block != nil {
		if cert, err := x509.ParseCertificate(block.Bytes); err == nil {
			return cert
		}
	}
	p.fail(fmt.Errorf("%s is not a certificate: restart the node, which writes it", p.Proxy.CA))
	return &x509.Certificate{}
}

func (p *planner) authorityText() string { return base64.StdEncoding.EncodeToString(p.authority().Raw) }

var databaseFiles = []string{"cert9.db", "key4.db", "pkcs11.txt"}

// trustIn adds the CA to the NSS database in a folder.
func (p *planner) trustIn(folder string) {
	if !isInstalled("certutil") {
		p.fail(errors.New("it needs NSS's certutil: install libnss3-tools, or nss-tools"))
	}
	if slices.ContainsFunc(p.changes, func(c Change) bool { return c.Path == folder }) {
		return
	}
	name := p.authority().Subject.CommonName
	command := func(more ...string) []string {
		return append([]string{"certutil", "-d", "sql:" + folder, "-n", name}, more...)
	}
	if !exists(filepath.Join(folder, databaseFiles[0])) || run(p.ctx, command("-L")) != nil {
		p.changes = append(p.changes, Change{Tool: p.tool, Kind: database, Path: folder, Command: command("-A", "-t", "C,,", "-i", p.Proxy.CA), Reverse: command("-D")})
	}
}
