package web

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"
)

// Login is a participant's login to the order gateway.
type Login struct{ User, Password, Participant string }

type login struct {
	digest [sha256.Size]byte
	caller Caller
}

// digestLogin ignores letter case, as the gateway does.
func digestLogin(userAndPassword string) [sha256.Size]byte {
	return sha256.Sum256([]byte(strings.ToUpper(userAndPassword)))
}

func digestLogins(logins []Login) (digested []login) {
	for _, l := range logins {
		digested = append(digested, login{digestLogin(l.User + ":" + l.Password), Caller{Name: l.User, Participant: l.Participant}})
	}
	return digested
}

// scheme is a kind of Authorization header.
type scheme struct {
	word, missing, wrong string
	find                 func(rt *Router, secret string) (Caller, bool)
}

var (
	bearer = scheme{
		"Bearer", "this needs an operator's token, as `Authorization: Bearer TOKEN`: `kehai ctl token` shows it", "the token is wrong, or has been revoked",
		func(rt *Router, secret string) (Caller, bool) {
			name, ok := rt.config.Token(secret)
			return Caller{Name: name}, ok
		},
	}
	basic = scheme{
		"Basic", "this needs a participant's gateway login, as `Authorization: Basic`", "the user name or the password is wrong",
		(*Router).findLogin,
	}
)

func (rt *Router) findLogin(secret string) (caller Caller, found bool) {
	decoded, err := base64.StdEncoding.DecodeString(secret)
	if err != nil {
		return Caller{}, false
	}
	digest := digestLogin(string(decoded))
	for _, l := range rt.logins {
		if subtle.ConstantTimeCompare(digest[:], l.digest[:]) == 1 {
			caller, found = l.caller, true
		}
	}
	return caller, found
}

// identify answers the request itself unless the caller is known.
func (rt *Router) identify(w http.ResponseWriter, r *http.Request, s scheme) (Caller, bool) {
	address, cause := addressOf(r), s.missing
	word, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	secret = strings.TrimSpace(secret)
	given := strings.EqualFold(word, s.word) && secret != ""
	if given {
		caller, right := s.find(rt, secret)
		if !rt.brake.allow(address, s.word+" "+caller.Name, right) {
			w.Header().Set("Retry-After", strconv.Itoa(int(guessEvery.Seconds())))
			Error(w, http.StatusTooManyRequests, "too_many", "there have been too many wrong guesses from this address: wait, and try again")
			return Caller{}, false
		}
		if caller.Address, cause = address, s.wrong; right {
			return caller, true
		}
	}
	if given || acts(r) {
		rt.config.Denied(r, address, cause)
	}
	// Never a Basic challenge: a browser would keep the password, and send it unasked like a cookie.
	w.Header().Set("WWW-Authenticate", `Bearer realm="kehai"`)
	Error(w, http.StatusUnauthorized, "unauthorized", cause)
	return Caller{}, false
}
