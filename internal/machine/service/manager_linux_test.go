package service

import "testing"

func TestOnlyAServicesOwnProcessHasAManager(t *testing.T) {
	const user = "0::/user.slice/user-1000.slice/user@1000.service/app.slice/"
	for _, c := range []struct {
		groups string
		isMain bool
		stop   string
	}{
		{"0::/system.slice/dcc.service\n", false, "sudo systemctl stop dcc"},
		{"0::/system.slice/cache.service\n", true, "sudo systemctl stop cache"},
		{user + "dcc.service\n", true, "systemctl --user stop dcc"},
		{user + "gnome-terminal-server.service\n", false, ""},
		{"0::/system.slice/cron.service\n", false, ""},
	} {
		stop := ""
		if manager := managerOf(c.groups, c.isMain); manager != nil {
			stop = manager.Stop
		}
		if stop != c.stop {
			t.Errorf("%q: got %q, want %q", c.groups, stop, c.stop)
		}
	}
}
