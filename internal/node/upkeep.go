package node

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/ca"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/machine/clients"
	"github.com/dcc-cache/dcc/internal/safefile"
	"github.com/dcc-cache/dcc/internal/trouble"
)

// upkeepPeriod is how soon a node notices that a file has been damaged or mended.
const upkeepPeriod = 2 * time.Second

// The effects of trouble with the node's own files.
const (
	tunnelsHTTPS    = "HTTPS to the intercepted hosts passes uncached"
	caUnsaved       = "this node will not intercept HTTPS after a restart"
	clientsOutdated = "`dcc env` and `dcc setup` may be out of date"
	contactUnsaved  = "commands may not find this node"
	cacheUnwritable = "some replies pass through unstored"
)

// A signer is the node's CA, or why it has none.
type signer struct {
	authority *ca.Authority
	err       error
}

// signerError returns why the node cannot intercept now, or nil.
func (n *Node) signerError() error {
	s := n.signer.Load()
	if s.err != nil {
		return s.err
	}
	return s.authority.CheckDates()
}

// keepFiles mends the node's own files until ctx ends. The cluster and the cache look after theirs.
func (n *Node) keepFiles(ctx context.Context) {
	for loop.Beat(ctx, upkeepPeriod) {
		_ = n.mendFiles() // the board has the errors
		n.watchCacheDisk()
	}
}

// mendFiles writes again what the node can, and returns the troubles that remain.
func (n *Node) mendFiles() error {
	n.mending.Lock()
	defer n.mending.Unlock()
	return errors.Join(n.mendCA(), n.publish(), n.saveContact())
}

func (n *Node) mendCA() error {
	held := n.signer.Load()
	if held == nil || held.authority == nil {
		authority, err := ca.Open(n.settings.Data)
		held = &signer{authority, err}
		n.signer.Store(held)
	}
	unusable := n.signerError()
	n.troubles.Set(tunnelsHTTPS, unusable)
	if held.authority == nil {
		return unusable
	}
	unsaved := held.authority.Save()
	n.troubles.Set(caUnsaved, unsaved)
	return errors.Join(unusable, unsaved)
}

// The files that clients.Publish writes, besides the CA's.
const (
	addressFile = "proxy.json"
	bundleFile  = "bundle.pem"
)

var publishedFiles = [...]string{addressFile, ca.PublishedFile, bundleFile}

// published is what the node last wrote for its clients.
type published struct {
	certificate []byte
	files       [len(publishedFiles)]os.FileInfo
}

// publish writes the clients' files, unless they are as it left them.
func (n *Node) publish() error {
	dir := n.settings.Data
	var certificate []byte
	if authority := n.signer.Load().authority; authority != nil {
		certificate = authority.PEM()
	} else {
		// Clients go on trusting the CA that they know, since it may be restored.
		certificate, _ = os.ReadFile(filepath.Join(dir, ca.PublishedFile))
	}
	changed := !slices.Equal(certificate, n.published.certificate)
	for i, name := range publishedFiles {
		changed = changed || safefile.Changed(filepath.Join(dir, name), n.published.files[i])
	}
	if !changed {
		return nil
	}
	err := n.writePublished(certificate)
	n.troubles.Set(clientsOutdated, err)
	return err
}

func (n *Node) writePublished(certificate []byte) error {
	dir := n.settings.Data
	n.published = published{certificate: certificate}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return trouble.Unwritable(dir, err)
	}
	for _, name := range publishedFiles {
		path := filepath.Join(dir, name)
		info, err := os.Lstat(path)
		if err == nil && info.IsDir() && os.Remove(path) != nil {
			return trouble.Damaged(path, errors.New("it is a folder"), "delete it")
		}
	}
	if err := clients.Publish(dir, n.Addr(), certificate, n.settings.OriginCA); err != nil {
		return trouble.Unwritable(dir, err)
	}
	for i, name := range publishedFiles {
		n.published.files[i], _ = os.Stat(filepath.Join(dir, name)) // without it, the file is only written again
	}
	return nil
}

func (n *Node) saveContact() error {
	err := n.admin.Announce()
	n.troubles.Set(contactUnsaved, err)
	return err
}

// watchCacheDisk warns for as long as the cache's disk takes no writes.
func (n *Node) watchCacheDisk() {
	c := n.core.Load()
	if !c.hasDisk() {
		return
	}
	err := c.cache.Memory.Stats().DiskFault
	if err != nil {
		err = trouble.Unwritable(cacheFolderIn(n.settings.Data), err)
	}
	n.troubles.Set(cacheUnwritable, err)
}
