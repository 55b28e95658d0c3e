package desk

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/kehai/kehai/internal/audit"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/keep"
	"github.com/kehai/kehai/recovery/disk"
)

const (
	operatorName    = "operator"
	tokenFilePrefix = "token-"
	mostTokens      = 100
)

var (
	tokenName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,31}$`)
	// The prefix is the format's version, and lets a scanner for secrets know one.
	tokenText = regexp.MustCompile(`^kehai1_[A-Za-z0-9]{26,128}$`)
)

func newToken() string { return "kehai1_" + rand.Text() }

// tokens are the operators' secrets, each in a file of its own that is read only at the start.
type tokens struct {
	*keep.Saver
	files disk.FS
	dir   string

	mu     sync.Mutex
	byName map[string]string

	saved map[string]string // belongs to save
}

func openTokens(files disk.FS, dir string) (*tokens, error) {
	t := &tokens{files: files, dir: dir, byName: map[string]string{}}
	t.Saver = keep.NewSaver(t.save)
	names, err := files.List(dir)
	if err != nil {
		return nil, err
	}
	for _, file := range names {
		name, isToken := strings.CutPrefix(file, tokenFilePrefix)
		if !isToken || !tokenName.MatchString(name) {
			continue
		}
		content, err := disk.ReadFile(files, t.path(name))
		if err != nil {
			return nil, err
		}
		if t.byName[name] = strings.TrimSpace(string(content)); !tokenText.MatchString(t.byName[name]) {
			return nil, fmt.Errorf("%s does not hold a token: delete it, and `kehai ctl token --name %s` will show a new one", t.path(name), name)
		}
	}
	if t.saved = maps.Clone(t.byName); t.byName[operatorName] == "" {
		t.byName[operatorName] = newToken()
	}
	return t, t.save()
}

func (t *tokens) path(name string) string { return filepath.Join(t.dir, tokenFilePrefix+name) }

func (t *tokens) save() error {
	t.mu.Lock()
	wanted := maps.Clone(t.byName)
	t.mu.Unlock()
	for name := range t.saved {
		if wanted[name] == "" {
			if err := t.files.Remove(t.path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			if err := t.files.SyncDir(t.dir); err != nil {
				return err
			}
			delete(t.saved, name)
		}
	}
	for name, token := range wanted {
		if t.saved[name] != token {
			t.saved[name] = "" // there may be a file from now on
			if err := disk.Replace(t.files, t.path(name), []byte(token+"\n")); err != nil {
				return err
			}
			t.saved[name] = token
		}
	}
	return nil
}

// TokenPath returns where the operator's token is.
func (d *Desk) TokenPath() string { return d.tokens.path(operatorName) }

// OperatorToken returns the token that was made at the first start, or has replaced it.
func (d *Desk) OperatorToken() string {
	d.tokens.mu.Lock()
	defer d.tokens.mu.Unlock()
	return d.tokens.byName[operatorName]
}

// NameOf returns whose a token is. How long it takes does not depend on how near a guess was.
func (d *Desk) NameOf(secret string) (name string, ok bool) {
	guess := sha256.Sum256([]byte(secret))
	d.tokens.mu.Lock()
	defer d.tokens.mu.Unlock()
	for owner, token := range d.tokens.byName {
		if digest := sha256.Sum256([]byte(token)); subtle.ConstantTimeCompare(digest[:], guess[:]) == 1 {
			name, ok = owner, true
		}
	}
	return name, ok
}

// Token implements control.Desk.
func (d *Desk) Token(actor audit.Actor, request control.TokenRequest) (control.Tokens, error) {
	if request.Name == "" {
		request.Name = operatorName
	}
	answer, action, err := d.tokens.serve(request)
	if action != "" {
		d.tokens.Changed()
		d.record(audit.Entry{Actor: actor, Action: action, Detail: "name=" + request.Name}, err)
	}
	answer.Unsaved = d.tokens.Unsaved()
	return answer, err
}

// serve also names the change that was asked for, if any.
func (t *tokens) serve(request control.TokenRequest) (answer control.Tokens, action string, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	name := request.Name
	switch exists := t.byName[name] != ""; {
	case !tokenName.MatchString(name):
		err = refusef("%.40q cannot name a token: use up to 32 small letters, digits, dots and hyphens", name)
	case request.Revoke && !exists:
		action, err = "revoke-token", refusef("there is no token named %s: `kehai ctl token --list` names them", name)
	case request.Revoke:
		if action = "revoke-token"; name == operatorName {
			t.byName[name] = newToken()
		} else {
			delete(t.byName, name)
		}
	case !exists && len(t.byName) >= mostTokens:
		action, err = "make-token", refusef("there are %d tokens already: revoke one", mostTokens)
	case !exists:
		action, t.byName[name] = "make-token", newToken()
	}
	return control.Tokens{Token: t.byName[name], Names: slices.Sorted(maps.Keys(t.byName))}, action, err
}
