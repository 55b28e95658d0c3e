package config

import (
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
		text = fmt.Appendf(text, "\n[[accounts]]\nuser = \"user%d\"\npassword = %q\nparticipant = %q\n#drop_copy = false\n",
			i+1, rand.Text()[:maxPasswordBytes], account.Participant)
	}
	return text
}
