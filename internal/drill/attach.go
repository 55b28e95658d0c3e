package drill

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"time"
)

const (
	maxReplyBytes = 64 << 10
	// maxRelayedLines is more than the largest drill's answer.
	maxRelayedLines = 4 * maxCommands
)

// Attachment runs a handler on this host, for drills that run on another.
type Attachment struct {
	URL       string
	Launch    Launcher
	Interface string // by default, the one by which the other host is reached
	Timeout   time.Duration
	Began     func(drill string)

	client http.Client
	local  string
}

// Run serves every drill of the other host, and returns its verdict.
func (a *Attachment) Run(ctx context.Context) (verdict string, err error) {
	a.client.Transport = &http.Transport{} // with no proxy: multicast would not pass one either
	defer a.client.CloseIdleConnections()
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		a.local, _, _ = net.SplitHostPort(info.Conn.LocalAddr().String())
	}})
	for {
		status, text, err := a.call(ctx, http.MethodGet, "", "")
		if err != nil || status == http.StatusGone {
			return text, err
		}
		environment := []string{EnvInterface + "=" + interfaceAddress(cmp.Or(a.Interface, a.local))}
		for line := range strings.SplitSeq(text, "\n") {
			if strings.HasPrefix(line, "KEHAI_") { // another host must not set PATH or the like
				environment = append(environment, line)
			}
			if name, found := strings.CutPrefix(line, EnvDrill+"="); found {
				a.Began(name)
			}
		}
		if len(environment) == 1 {
			return "", errors.New("that is not the URL of a drill: give the one that `kehai drill run --remote` printed")
		}
		link, err := a.Launch(ctx, environment)
		if err != nil {
			return "", err
		}
		if err := a.relay(ctx, newHandler(link)); err != nil {
			return "", err
		}
	}
}

// relay carries one drill's answers and requests.
func (a *Attachment) relay(ctx context.Context, h *handler) error {
	defer h.stop()
	for isReady, isLast := false, false; ; isReady = true {
		var printed strings.Builder
		err := h.read(ctx, a.Timeout, maxRelayedLines, func(line string) (bool, error) {
			if fmt.Fprintln(&printed, line); printed.Len() > maxBodyBytes/2 {
				return false, errors.New("the answer has no end")
			}
			return !isReady || strings.EqualFold(line, endWord), nil
		})
		switch {
		case isLast && (err == nil || errors.Is(err, errEnded)):
			err = h.wait(ctx, a.Timeout)
		case errors.Is(err, errEnded):
			err = errors.New("on its host it " + h.ending(ctx))
		}
		query := ""
		if err != nil {
			query = "?died=" + url.QueryEscape(err.Error())
		}
		switch status, request, err := a.call(ctx, http.MethodPost, query, printed.String()); {
		case err != nil || status == http.StatusConflict:
			return err
		case status == http.StatusNoContent:
			isLast = true
			h.closeInput()
		case !isLast:
			h.send(request)
		}
	}
}

func (a *Attachment) call(ctx context.Context, method, query, body string) (status int, text string, err error) {
	request, err := http.NewRequestWithContext(ctx, method, a.URL+query, strings.NewReader(body))
	if err != nil {
		return 0, "", err
	}
	response, err := a.client.Do(request)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return 0, "", fmt.Errorf("cannot reach the drill: %w: check that `kehai drill run --remote` is still running", failed.Err)
	} else if err != nil {
		return 0, "", err
	}
	defer func() { _ = response.Body.Close() }()
	reply, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes))
	switch status, text = response.StatusCode, strings.TrimSpace(string(reply)); status {
	case http.StatusOK, http.StatusNoContent, http.StatusConflict, http.StatusGone:
		return status, text, err
	default:
		return 0, "", fmt.Errorf("the other host answers %s: %.200s", response.Status, text)
	}
}
