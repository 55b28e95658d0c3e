package config

import (
	"net"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/kehai/kehai/feed"

	"github.com/kehai/kehai/internal/tomlfile"
)

func load(t *testing.T, text string) (Config, error) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("k.toml", []byte(text), 0o600))
	return Load("k.toml")
}

func mustLoad(t *testing.T, text string) *Config {
	c, err := load(t, text)
	require.NoError(t, err)
	return &c
}

func TestDefaultsKeepEverythingOnTheHost(t *testing.T) {
	c := mustLoad(t, "")
	assert.Equal(t, Default(), *c)
	assert.NoError(t, c.CheckExposure())
	assert.Equal(t, [2]string{}, c.Network.Interfaces())
	assert.Zero(t, c.Network.MulticastTTL())
	assert.Equal(t, feed.Plan{}, c.Network.Plan())
	assert.Equal(t, "127.0.0.1:57500", c.Network.ListenAddress(Recovery))
	assert.Equal(t, "127.0.0.1:57600", c.Network.DialAddress(Orders))
}

func TestSampleShowsEverySettingWithItsDefault(t *testing.T) {
	text := regexp.MustCompile(`(?m)^#(\w)`).ReplaceAllString(string(Sample()), "$1")
	c, want := mustLoad(t, text), Default()
	want.Issues, want.Network.TTL, want.Accounts = []string{"issues.csv"}, new(0), c.Accounts
	want.Rules, want.Participants, want.Webhooks, want.HTTP.Hosts = "rules.toml", "participants.csv", []string{}, []string{}
	assert.Equal(t, want, *c)
	assert.NotEqual(t, c.Accounts, mustLoad(t, string(Sample())).Accounts)
	for _, key := range allKeys() {
		assert.Regexp(t, `(?m)^(#   )?\[*`+key+`\b`, text)
	}
}

func TestManualListsEverySetting(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	require.NoError(t, err)
	for _, key := range allKeys() {
		assert.Regexp(t, "`\\[*"+key+"\\]*`", string(manual))
	}
}

func allKeys() (keys []string) {
	for _, field := range fieldsOf(reflect.TypeFor[Config]()) {
		keys = append(append(keys, field.Tag.Get("toml")), keysOf(field.Type)...)
	}
	return keys
}

func TestPathsAreCountedFromTheFile(t *testing.T) {
	dir, elsewhere := t.TempDir(), filepath.Join(t.TempDir(), "b.csv")
	require.NoError(t, os.WriteFile(filepath.Join(dir, "k.toml"), []byte("issues = ['a.csv', '"+elsewhere+"']"), 0o600))
	c, err := Load(filepath.Join(dir, "k.toml"))
	require.NoError(t, err)
	assert.Equal(t, []string{filepath.Join(dir, "a.csv"), elsewhere}, c.Issues)
	assert.Equal(t, filepath.Join(dir, "kehai-data"), c.Data)
}

func TestFilesSavedOnWindows(t *testing.T) {
	const text = "data = '気配'\r\n"
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	require.NoError(t, err)
	for _, saved := range []string{text, "\ufeff" + text, wide} {
		assert.Equal(t, "気配", mustLoad(t, saved).Data)
	}
}

func TestAddresses(t *testing.T) {
	n := &mustLoad(t, `[network]
interface = "one"
interface_b = "two"
bind = "0.0.0.0"
bind_orders = "::1"
port_offset = -100
plan = "tse"
mbo_b = "239.1.2.0:4000"`).Network
	assert.Equal(t, [2]string{"one", "two"}, n.Interfaces())
	assert.Equal(t, "224.0.220.51:51451", n.Plan().Address(51, feed.LineA).String())
	assert.Equal(t, "239.1.2.51:3951", n.Plan().Address(51, feed.LineB).String())
	assert.Equal(t, []string{"0.0.0.0:57400", "127.0.0.1:57400", "[::1]:57500", "[::1]:57500"},
		[]string{n.ListenAddress(Recovery), n.DialAddress(Recovery), n.ListenAddress(Orders), n.DialAddress(Orders)})
	n.Server = "exchange.example"
	assert.Equal(t, "exchange.example:57500", n.DialAddress(Orders))
}

func TestTTLFollowsTheInterfaceUnlessGiven(t *testing.T) {
	assert.Equal(t, 1, (&Network{InterfaceB: "eth9"}).MulticastTTL())
	assert.Equal(t, 0, (&Network{InterfaceB: "eth9", TTL: new(0)}).MulticastTTL())
	devices, err := net.Interfaces()
	require.NoError(t, err)
	for _, device := range devices {
		if device.Flags&net.FlagLoopback != 0 {
			assert.Equal(t, 0, (&Network{Interface: device.Name}).MulticastTTL())
		}
	}
}

func TestBuiltInPasswordsStayOnLoopback(t *testing.T) {
	const own, borrowed = "\n[[accounts]]\nuser = 'me'\npassword = 'secret'", "\n[[accounts]]\nuser = 'you'\npassword = 'kehai3'"
	for _, bind := range []string{"bind = '0.0.0.0'", "bind = '::'", "bind_orders = '192.0.2.1'", "bind_recovery = '192.0.2.1'"} {
		assert.ErrorContains(t, mustLoad(t, "[network]\n"+bind).CheckExposure(), "run `kehai init`")
		assert.ErrorContains(t, mustLoad(t, "[network]\n"+bind+own+borrowed).CheckExposure(), `account "you" has a built-in password`)
		assert.NoError(t, mustLoad(t, "[network]\n"+bind+own).CheckExposure())
		assert.NoError(t, mustLoad(t, "accounts = []\n[network]\n"+bind).CheckExposure())
	}
	for _, bind := range []string{"localhost", "127.0.0.2", "::1"} {
		assert.NoError(t, mustLoad(t, "network.bind = '"+bind+"'").CheckExposure())
	}
	assert.Equal(t, []Account{{User: "me", Password: "secret", Participant: "me"}}, mustLoad(t, own).Accounts)
}

var mistakes = map[string]string{
	"\ndata =\u00a0'a'":                      "k.toml:2: U+00A0 at column 7 is not a plain space",
	"data = “a”":                             "k.toml:1: U+201C at column 8 is not a plain space, quote or =",
	"\ndurability = 'fast'":                  `k.toml:2: durability: "fast" is not known: write "sync", "write" or "replicated"`,
	"\n\nstrict = 'yes'":                     "k.toml:3: strict: has the wrong kind of value: write true or false, with no quotes",
	"issues = 'a.csv'":                       `k.toml:1: issues: has the wrong kind of value: write a list, such as ["issues.csv"]`,
	"[network]\nttl = '1'":                   "k.toml:2: network.ttl: has the wrong kind of value: write a whole number, with no quotes",
	"[network]\n\nttl = 256":                 "k.toml:3: network.ttl: 256 is out of range: give 0 to 255",
	"\nnetwork = {ttl = -1}":                 "k.toml:2: network.ttl: -1 is out of range",
	"[network]\nport_offset = 7936":          "k.toml:2: network.port_offset: 7936 is out of range: give -8050 to 7935",
	"[network]\nbind = '127.0.0.1:80'":       `k.toml:2: network.bind: "127.0.0.1:80" is not an address to listen on`,
	"[network]\nbind = ''":                   `k.toml:2: network.bind: "" is not an address to listen on`,
	"[network]\nserver = 'host:57500'":       `k.toml:2: network.server: "host:57500" is not a host`,
	"[network]\nplan = 'nyse'":               `k.toml:2: network.plan: "nyse" is not known`,
	"[network]\nmbo_a = '10.0.0.0:5000'":     `k.toml:2: network.mbo_a: "10.0.0.0:5000" is not the address of group 0`,
	"network.mbo_a = '239.255.221.0:52500'":  "k.toml:1: network.mbo_a: both lines have the address 239.255.221.51:52551",
	"[limits]\nissues = 0":                   "k.toml:2: limits.issues: 0 is out of range",
	"[limits]\nisues = 1":                    `k.toml:2: "limits.isues" is not a setting: those under limits are issues, resting_orders, connections,`,
	"\n[net]\nttl = 1":                       `k.toml:2: "net" is not a setting: those at the top of the file are market, edition,`,
	"[[accounts]]\nname = 'a'":               `k.toml:2: "accounts.name" is not a setting: those under accounts are user, password, participant`,
	"[[accounts]]\nuser = 'toolong'":         `k.toml:2: accounts[1].user: "toolong" does not fit`,
	"\n[[accounts]]\nuser = 'a'":             "k.toml:2: accounts[1].password: does not fit",
	"[[accounts]]\nuser='a'\npassword = 123": "k.toml:3: accounts.password: has the wrong kind of value: write text in quotes",
	"\ndata = \"C:\\kehai\"":                 "k.toml:2: ",
	"data = 'a'\ndata = 'b'":                 "k.toml:2: ",

	"[[accounts]]\nuser = 'a'\npassword = 'b'\n[[accounts]]\nuser = 'A'": `k.toml:5: accounts[2].user: "A" is there twice`,
}

func TestMistakesAreNamedByLine(t *testing.T) {
	for text, want := range mistakes {
		_, err := load(t, text)
		assert.ErrorContains(t, err, want)
	}
	_, err := load(t, strings.Repeat("\n", tomlfile.MaxBytes+1))
	assert.ErrorContains(t, err, "too large")
}

func FuzzParse(f *testing.F) {
	f.Add(string(Sample()))
	for text := range mistakes {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if c, line, err := parse([]byte(text)); err != nil {
			require.Positive(t, line)
		} else {
			require.NoError(t, c.Validate())
		}
	})
}
