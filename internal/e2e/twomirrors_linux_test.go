package e2e

import "testing"

// A mirroredRepository is one client's repository at two mirrors that no rule names, under different paths.
type mirroredRepository struct {
	client packageClient
	// publish serves version 1.0.0 at the mirrors, and choose points a computer to one of them.
	publish func(web *internet, mirrors ...string)
	choose  func(c *computer, mirror string)
}

func TestOnePackageFromTwoMirrorsIsOneFetch(t *testing.T) {
	t.Parallel()
	for _, repository := range []mirroredRepository{
		{
			aptClient,
			func(web *internet, mirrors ...string) { putDebianRepository(web, "1.0.0", mirrors...) },
			chooseDebianMirror,
		},
		{
			dnfClient,
			func(web *internet, mirrors ...string) { putRPMRepository(web, "1.0.0", mirrors...) },
			func(c *computer, mirror string) {
				c.write("/etc/yum.repos.d/updates.repo", "[updates]\nname=updates\nbaseurl="+mirror+"\n")
			},
		},
		{
			pacmanClient,
			func(web *internet, mirrors ...string) { putArchRepository(web, "1.0.0", mirrors...) },
			chooseArchMirror,
		},
	} {
		t.Run(repository.client.name, repository.test)
	}
}

func (repository mirroredRepository) test(t *testing.T) {
	t.Parallel()
	need(t, repository.client.programs...)
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	mirrors := []string{"http://mirror.one.test/linux/", "http://ftp.two.test/pub/mirrors/distribution/"}
	repository.publish(web, mirrors...)
	for i, node := range web.upTwo("--preset", "packages") {
		c := repository.client.newComputer(web)
		repository.choose(c, mirrors[i])
		c.useExec(node)
		web.takeBytes()
		repository.client.wantInstalled(c, "1.0.0")
	}
	wantShared(t, "the machine with the other mirror", web.takeBytes())
}
