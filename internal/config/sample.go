package config

import (
	"bytes"
	"crypto/rand"
	_ "embed"
	"fmt"
)

//go:embed sample.toml
var sampleHead string

// Sample returns a commented configuration with fresh passwords, for a folder that holds issues.csv, rules.toml and participants.csv.
func Sample() []byte {
	text := []byte(sampleHead)
	for i, account := range Default().Accounts {
		text = fmt.Appendf(text, "\n[[accounts]]\nuser = \"user%d\"\npassword = %q\nparticipant = %q\n#drop_copy = false\n"+
			"#self_trade = \"none\"\n#large_value = false\n",
			i+1, rand.Text()[:maxPasswordBytes], account.Participant)
	}
	return text
}

// SampleFile is Sample for these settings' market. That of a PTS names no rule file.
func (c *Config) SampleFile() []byte {
	text := Sample()
	if c.Market != TSE {
		text = bytes.Replace(text, []byte(`#market = "tse"`), fmt.Appendf(nil, "market = %q", c.Market), 1)
	}
	if c.Market == ToSTNeTName { // the auction market has the usual ports
		text = bytes.Replace(text, []byte("\n#port_offset = 0"), []byte("\nport_offset = 1000"), 1)
	}
	if c.IsPTS() {
		text = bytes.Replace(text, []byte(`rules = "rules.toml"`), []byte(`#rules = ""`), 1)
	}
	return text
}
