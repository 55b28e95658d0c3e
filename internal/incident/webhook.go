package incident

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

const (
	tries      = 7
	tryTimeout = 10 * time.Second
)

// Delivery is what a webhook is sent.
type Delivery struct {
	Incident uint64 `json:"incident"`
	Notice   Notice `json:"notice"`
	Text     string `json:"text"` // for a chat service, which shows this field
}

// After returns the first notice that is later than a number.
func (h History) After(number uint64) (Delivery, bool) {
	for _, incident := range slices.Backward(h.Incidents) {
		for _, notice := range incident.Notices {
			if notice.Number > number {
				return Delivery{incident.Number, notice, strings.TrimSpace(notice.Text.JA + "\n" + notice.Text.EN)}, true
			}
		}
	}
	return Delivery{}, false
}

// Webhook is an address that is told of every notice.
type Webhook struct {
	URL        string
	FirstPause time.Duration // between tries; it doubles
}

// Send returns once the webhook has answered 2xx, or the tries are used up. The error leaves out the URL, which may hold a secret.
func (w Webhook) Send(ctx context.Context, delivery Delivery) error {
	body, err := json.Marshal(delivery)
	if err != nil {
		return err
	}
	for try, pause := 1, w.FirstPause; ; try, pause = try+1, 2*pause {
		err := w.post(ctx, body)
		if failure, ok := errors.AsType[*url.Error](err); ok {
			err = failure.Err
		}
		if err == nil || try == tries {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
}

func (w Webhook) post(ctx context.Context, body []byte) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, w.URL, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	client := http.Client{Timeout: tryTimeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	_ = response.Body.Close() // only the status counts
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("it answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return nil
}
