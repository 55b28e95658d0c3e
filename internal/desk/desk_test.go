package desk

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/audit"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

func TestEveryActionHasItsForm(t *testing.T) {
	require.Len(t, forms, len(exchange.Actions()))
	for _, action := range exchange.Actions() {
		form := forms[action.Word]
		require.NotEmpty(t, form.effect, action.Word)
		if form.group != "issues" {
			require.Equal(t, action.TakesIssue, len(form.parameters) > 0 && form.parameters[0].Name == "issue", action.Word)
			require.Equal(t, action.NeedsIssue, action.TakesIssue && form.parameters[0].Required, action.Word)
		}
	}
}

func TestWhatDiffersOnAPTSDoesInBothLanguages(t *testing.T) {
	for _, action := range exchange.Actions() {
		require.Equal(t, action.EffectOnPTS() != "", ptsForms[action.Word].effect != "", action.Word)
	}
}

func openFixture(t *testing.T, damage func(dir string)) (d *Desk, alarms []string) {
	settings := config.Default()
	settings.Data, settings.Webhooks = t.TempDir(), []string{"http://127.0.0.1:1/hook"} // nothing is sent, as the desk is not run
	require.NoError(t, os.CopyFS(settings.Data, os.DirFS("testdata")))
	damage(filepath.Join(settings.Data, folder))
	d, err := Open(Options{Settings: &settings, FS: disk.OS(), Alarms: Alarms{Raise: func(_, detail string) { alarms = append(alarms, detail) }}})
	require.NoError(t, err)
	t.Cleanup(d.Close)
	return d, alarms
}

func requireFixture[T any](t *testing.T, name string, state T) {
	want, err := os.ReadFile(filepath.Join("testdata", folder, name))
	require.NoError(t, err)
	got, err := json.Marshal(state)
	require.NoError(t, err)
	require.JSONEq(t, string(want), `{"version":1,"state":`+string(got)+"}")
}

func TestVersion1IsReadWhole(t *testing.T) {
	d, alarms := openFixture(t, func(string) {})
	require.Empty(t, alarms)
	require.Equal(t, "kehai1_NOTASECRETNOTASECRETNOTASECRET", d.OperatorToken())
	requireFixture(t, incidentsFile, d.incidents.Get())
	requireFixture(t, procedureFile, d.procedure.Get())
	requireFixture(t, deliveriesFile, d.deliveries.Get())
}

func TestARecordThatCannotBeReadIsPutAside(t *testing.T) {
	d, alarms := openFixture(t, func(dir string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, incidentsFile), []byte(`{"version":2}`), 0o600))
	})
	require.Len(t, alarms, 1)
	require.Contains(t, alarms[0], "it is of version 2")
	aside, _ := filepath.Glob(filepath.Join(d.Settings.Data, folder, incidentsFile+".unread-*"))
	require.Len(t, aside, 1)
}

func TestAShareFindsItsLoginsWhateverTheWidthOfItsLetters(t *testing.T) {
	settings := config.Config{Participants: filepath.Join(t.TempDir(), "p.csv"), Accounts: []config.Account{{User: "abc", Participant: "ＡＢＣ証券"}}}
	require.NoError(t, os.WriteFile(settings.Participants, []byte("participant,value_share,retail_share\nＡＢＣ証券,60,40\n"), 0o600))
	r, err := readRoll(&settings, zerolog.Nop())
	require.NoError(t, err)
	require.Len(t, r.firms, 1)
	require.Equal(t, "60", r.byName["ＡＢＣ証券"].Value.String())
}

func TestParticipantsCannotKeepTheOperatorFromTheLists(t *testing.T) {
	var r readings
	var begun []bool
	for _, participant := range []string{"A", "A", "B", "C", "", "", ""} {
		begun = append(begun, r.begin(participant))
	}
	require.Equal(t, []bool{true, false, true, false, true, true, false}, begun)
	r.end("A")
	require.True(t, r.begin("C"))
}

// watchedExchange calls during in the middle of an operation.
type watchedExchange struct {
	Exchange
	during func()
}

func (watchedExchange) Now() spec.Time { return 0 }

func (e watchedExchange) Operate(context.Context, *exchange.Operation) (control.Outcome, error) {
	e.during()
	return control.Outcome{}, nil
}

func TestACrashDuringAnActionLeavesItsEntry(t *testing.T) {
	d, _ := openFixture(t, func(string) {})
	awaitOnDisk := func(want string) {
		require.Eventually(t, func() bool {
			log, _, err := audit.Open(disk.OS(), filepath.Join(d.Settings.Data, folder, auditFile))
			if err != nil {
				return false
			}
			entries := log.Before(0, 10).Entries
			return len(entries) == 1 && entries[0].Who+" "+entries[0].Action+" "+entries[0].Outcome == want
		}, 30*time.Second, 10*time.Millisecond, want)
	}
	d.Exchange = watchedExchange{during: func() { awaitOnDisk("sato halt interrupted") }}
	_, err := d.Act(t.Context(), audit.Actor{Who: "sato"}, &exchange.Operation{Action: "halt"})
	require.NoError(t, err)
	awaitOnDisk("sato halt done")
}
