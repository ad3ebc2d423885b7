package config

import (
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/net/upload"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestUploadRateAsPeopleWriteIt(t *testing.T) {
	for want, forms := range map[Size][]string{
		0:         {"0", "unlimited", " Unlimited "},
		100_000:   {"100kB", "100K", "0.1MB", "800kbps"},
		5_000_000: {"5000000", "5MB", "5mb", "5M", "5 MB/s", "5MBps", "5 MByte / sec", "40mbit", "40 Mbit/s", "40MBit", "40Mbps", "40mbps", "0.04Gbits/s"},
		5 << 20:   {"5MiB", "5MiB/s", "5mib", "40Mibit"},
	} {
		for _, form := range forms {
			s, err := load(t, "", map[string][]string{"upload-rate": {form}}, nil)
			if err != nil || s.UploadRate.PerSecond != want {
				t.Errorf("%q gave %v, want %d", form, err, want)
			}
		}
	}
}

func TestWrongUploadRatesNameTheRemedy(t *testing.T) {
	for want, forms := range map[string][]string{
		"at least 100kB":       {"5", "0.1", "0MB", "99kB", "500kbit"},
		"write 40Mbit or 40MB": {"40Mb", "40Mb/s", "40mb/s", "40MBPS"},
		"like 5MB":             {"", "fast", "-5MB", "1,5MB", "5MB/min", "50%", "1.2.3MB", "99999999999TB"},
	} {
		for _, form := range forms {
			_, err := load(t, "upload-rate = '"+form+"'", nil, nil)
			if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "dcc.toml:1: ") {
				t.Errorf("%q gave %v, want %q", form, err, want)
			}
		}
	}
}

func TestPeerSettingsInAFile(t *testing.T) {
	s := Must(load(t, "upload-rate = 5000000\npeer-trust = 'hashed'", nil, nil))
	if s.UploadRate.PerSecond != 5_000_000 || !s.PeerTrust.HashedOnly {
		t.Errorf("got %v and %v", s.UploadRate, s.PeerTrust)
	}
	if d := defaults(); d.UploadRate.PerSecond != 0 || d.PeerTrust.HashedOnly {
		t.Errorf("the defaults are %v and %v", d.UploadRate, d.PeerTrust)
	}
	for line, want := range map[string]string{"upload-rate = 5": "at least", "peer-trust = 'none'": "all or hashed", "peer-trust = false": "all or hashed"} {
		_, err := load(t, line, nil, nil)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", line, err, want)
		}
	}
}

func FuzzUploadRate(f *testing.F) {
	f.Add("1.5 MiB/s")
	f.Add("40Mbps")
	f.Fuzz(func(t *testing.T, text string) {
		var rate, again UploadRate
		if rate.UnmarshalText([]byte(text)) != nil {
			return
		}
		err := again.UnmarshalText([]byte(rate.String()))
		if err != nil || rate.PerSecond != 0 && rate.PerSecond < upload.MinRate || again != rate && rate.PerSecond < 1<<53 {
			t.Errorf("%q is %v, which reads back as %v: %v", text, rate, again, err)
		}
	})
}
