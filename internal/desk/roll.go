package desk

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/text/unicode/norm"
	"golang.org/x/time/rate"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/resumption"
)

// Every answer is logged and saved, so a participant may not send them without end.
const answersAtOnce, answerEvery = 20, 5 * time.Second

// roll is the participants: those of the participants file, and any others that have logins.
type roll struct {
	shares []resumption.Share
	source string
	firms  []*firm
	byName map[string]*firm
}

type firm struct {
	resumption.Share
	logins  []config.Account
	answers *rate.Limiter
}

// CheckParticipants reads the participants file as a start would, and logs the same warnings.
func CheckParticipants(settings *config.Config, log zerolog.Logger) error {
	_, err := readRoll(settings, log)
	return err
}

func readRoll(settings *config.Config, log zerolog.Logger) (r roll, err error) {
	lacksLogin := func(share resumption.Share) bool {
		return !slices.ContainsFunc(settings.Accounts, func(a config.Account) bool { return a.Participant == share.Participant })
	}
	var warnings []string
	if r.source = "file"; settings.Participants != "" {
		r.shares, warnings, err = resumption.LoadShares(settings.Participants, settings.Limits.Table())
	} else if r.source = "none"; slices.Equal(settings.Accounts, config.Default().Accounts) { // made-up shares must never decide for real firms
		r.source = "built-in"
		r.shares, err = resumption.BuiltinShares()
	}
	if err != nil {
		return r, refusef("%v", err)
	}
	spelling := map[string]string{} // a table's full-width letters are read as plain ones
	for _, account := range settings.Accounts {
		spelling[norm.NFKC.String(account.Participant)] = account.Participant
	}
	for i, share := range r.shares {
		if lacksLogin(share) {
			r.shares[i].Participant = cmp.Or(spelling[share.Participant], share.Participant)
		}
	}
	if at := slices.IndexFunc(r.shares, lacksLogin); at >= 0 {
		warnings = append(warnings, fmt.Sprintf("%s: participants such as %q have no login, so only the operator can enter their answers to a poll",
			settings.Participants, r.shares[at].Participant))
	}
	for _, warning := range warnings {
		log.Warn().Msg(warning)
	}
	r.byName = map[string]*firm{}
	for _, share := range r.shares {
		r.enrol(share.Participant).Share = share
	}
	for _, account := range settings.Accounts {
		f := r.enrol(account.Participant)
		f.logins = append(f.logins, account)
	}
	return r, nil
}

func (r *roll) enrol(name string) *firm {
	if r.byName[name] == nil {
		r.byName[name] = &firm{Share: resumption.Share{Participant: name}, answers: rate.NewLimiter(rate.Every(answerEvery), answersAtOnce)}
		r.firms = append(r.firms, r.byName[name])
	}
	return r.byName[name]
}
