package server

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/audit"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/desk"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/incident"
	"github.com/kehai/kehai/internal/resumption"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/gateway"
)

type answer struct {
	status int
	header http.Header
	body   string
}

// ask makes a request of the rig's own HTTP port: a POST if there is a body. Headers come as names and values.
func (r *rig) ask(path, body string, headers ...string) answer {
	r.t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(r.ctx, method, strings.TrimSuffix(r.URL(), "/")+path, strings.NewReader(body))
	require.NoError(r.t, err)
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	request.Host = request.Header.Get("Host")
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	require.NoError(r.t, err)
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(response.Body)
	require.NoError(r.t, err)
	return answer{response.StatusCode, response.Header, string(content)}
}

func (r *rig) asOperator(path, body string, headers ...string) answer {
	r.t.Helper()
	return r.ask(path, body, append(headers, "Authorization", "Bearer "+r.Token())...)
}

func basic(login string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(login)) }

func (r *rig) asDemo(number int, path, body string) answer {
	r.t.Helper()
	return r.ask(path, body, "Authorization", basic(fmt.Sprintf("demo%d:kehai%[1]d", number)))
}

func decoded[T any](t *testing.T, a answer) (value T) {
	t.Helper()
	require.Equal(t, http.StatusOK, a.status, a.body)
	require.NoError(t, json.Unmarshal([]byte(a.body), &value))
	return value
}

func (a answer) requireError(t *testing.T, status int, word, cause string) {
	t.Helper()
	require.Equal(t, status, a.status, a.body)
	require.Contains(t, a.body, `"error":"`+word+`"`)
	require.Contains(t, a.body, cause)
}

type publicStatus struct {
	Markets   []struct{ State string }
	Incidents []incident.Incident
}

// timeline gives the market's state, and the kinds of the latest incident's notices.
func (r *rig) timeline() string {
	r.t.Helper()
	status := decoded[publicStatus](r.t, r.ask("/status", "", "Accept", "application/json"))
	story := status.Markets[0].State + ":"
	for _, incident := range status.Incidents[:min(1, len(status.Incidents))] {
		for _, notice := range incident.Notices {
			story += " " + string(notice.Kind)
		}
	}
	return story
}

func (r *rig) auditLog() (lines []string) {
	r.t.Helper()
	for _, e := range slices.Backward(decoded[audit.Page](r.t, r.asOperator("/api/audit", "")).Entries) {
		lines = append(lines, strings.Join(strings.Fields(fmt.Sprint(e.Who, " ", e.Via, " ", e.Action, " ", e.Detail, " ", e.Reason, " ", e.Outcome)), " "))
	}
	return lines
}

type procedure struct {
	Next, Ended string
	Criteria    resumption.Criteria
}

func (r *rig) step(body string) procedure {
	r.t.Helper()
	return decoded[procedure](r.t, r.asOperator("/api/resumption", body))
}

func (r *rig) awaitAlarm(kind string, standing bool) {
	r.t.Helper()
	require.Eventually(r.t, func() bool {
		return standing == slices.ContainsFunc(r.alarms.list(), func(a control.Alarm) bool { return a.Kind == kind && a.Standing })
	}, 30*time.Second, 10*time.Millisecond)
}

func TestPrivateRoutesNeedTheirOwnKindOfSecret(t *testing.T) {
	r := newRig(t, 9*time.Hour, 0)
	for path, body := range map[string]string{
		"/api/actions": `{"action":"halt"}`, "/api/actions/preview": `{"action":"halt"}`, "/api/notices": "{}", "/api/resumption": `{"step":"stop"}`,
		"/api/resumption?": "", "/api/operator": "", "/api/audit": "", "/api/executions": "", "/api/executions.csv?participant=A": "",
	} {
		r.ask(path, body).requireError(t, 401, "unauthorized", "kehai ctl token")
		r.asDemo(1, path, body).requireError(t, 401, "unauthorized", "kehai ctl token")
		r.ask(path, body, "Cookie", "token="+r.Token()).requireError(t, 401, "unauthorized", "")
	}
	for path, body := range map[string]string{"/api/participant": "", "/api/participant/answer": "{}", "/api/participant/executions.csv": ""} {
		r.ask(path, body).requireError(t, 401, "unauthorized", "gateway login")
		r.asOperator(path, body).requireError(t, 401, "unauthorized", "gateway login")
	}
	r.ask("/api/participant", "", "Authorization", basic("demo1:kehai2")).requireError(t, 401, "unauthorized", "wrong")
	require.Equal(t, "trading:", r.timeline())
}

func TestOtherSitesAndForeignHostsCannotAct(t *testing.T) {
	r := newRig(t, 9*time.Hour, 0, func(o *Options) { o.Settings.HTTP.Hosts = []string{"kehai.test"} })
	const halt = `{"action":"halt"}`
	r.asOperator("/api/actions", halt, "Origin", "http://other.test").requireError(t, 403, "forbidden", "another site")
	r.asOperator("/api/actions", halt, "Sec-Fetch-Site", "same-site").requireError(t, 403, "forbidden", "another site")
	r.asOperator("/api/actions", halt, "Host", "other.test", "Origin", "http://other.test").requireError(t, 403, "forbidden", "http.hosts")
	r.ask("/status.json", "", "Host", "localhost.other.test").requireError(t, 403, "forbidden", "http.hosts")
	r.ask("/api/actions", halt, "Authorization", "Bearer guess").requireError(t, 401, "unauthorized", "wrong")
	r.asOperator("/api/notices", `{"kind":"`+strings.Repeat("x", 70_000)+`"}`).requireError(t, 413, "too_large", "")
	r.asOperator("/api/actions", `{"action":"halt","isue":"7203"}`).requireError(t, 400, "bad_request", "isue")
	r.asOperator("/api/actions", `{"action":"halt","participant":"A"}`).requireError(t, 400, "refused", "does not take participant")
	require.Equal(t, "trading:", r.timeline())

	own := r.asOperator("/api/actions", halt, "Host", "KEHAI.test:80", "Origin", "http://KEHAI.test:80")
	require.JSONEq(t, `{"message":"halt: done at 09:00:00.000000"}`, own.body)
	require.Contains(t, own.header.Get("Content-Security-Policy"), "default-src 'none'; script-src 'self';")
	require.Equal(t, "no-store", own.header.Get("Cache-Control"))
	require.Equal(t, "halted: suspension", r.timeline())
	denied := "http POST /api/actions denied"
	require.Equal(t, []string{
		denied, denied, denied, denied, "operator http POST /api/notices refused", "operator http POST /api/actions refused",
		"operator http halt participant=A refused", "operator http halt done",
	}, r.auditLog())
}

type lockedText struct {
	sync.Mutex
	strings.Builder
}

func (l *lockedText) Write(text []byte) (int, error) {
	l.Lock()
	defer l.Unlock()
	return l.Builder.Write(text)
}

func TestTokensAndTheAuditLogOutlastARestart(t *testing.T) {
	var log lockedText
	r := newRig(t, 9*time.Hour, 0, func(o *Options) { o.Log = zerolog.New(&log) })
	t.Setenv("SUDO_USER", "佐藤")
	ctl, first := control.Client{DataDir: r.Dir}, r.Token()
	info, err := os.Stat(filepath.Join(r.Dir, "operator", "token-operator"))
	require.NoError(t, err)
	require.True(t, info.Mode().Perm() == 0o600 || runtime.GOOS == "windows")
	sato, err := ctl.Token(r.ctx, control.TokenRequest{Name: "sato"})
	require.NoError(t, err)
	_, err = ctl.Operate(r.ctx, &exchange.Operation{Action: exchange.Ban, Participant: "nobody"})
	require.Error(t, err)

	require.NoError(t, r.Crash())
	require.NoError(t, r.Restart(r.ctx))
	require.Equal(t, "trading: detected resumed", r.timeline())
	require.Equal(t, first, r.Token())
	require.Equal(t, 200, r.ask("/api/actions", `{"action":"ban","login":"demo2"}`, "Authorization", "Bearer "+sato.Token).status)
	require.Contains(t, r.asOperator("/api/operator", "").body, `{"participant":"B","banned":false,"logins":[{"user":"demo2","drop_copy":false,"banned":true}]}`)
	for _, name := range []string{"sato", ""} {
		_, err = ctl.Token(r.ctx, control.TokenRequest{Name: name, Revoke: true})
		require.NoError(t, err)
	}
	require.NoError(t, r.end())
	require.NoError(t, r.Restart(r.ctx))
	for _, revoked := range []string{sato.Token, first} {
		require.Equal(t, 401, r.ask("/api/audit", "", "Authorization", "Bearer "+revoked).status)
	}
	require.Equal(t, []string{
		"佐藤 ctl make-token name=sato done", "佐藤 ctl ban participant=nobody refused", "sato http ban login=demo2 done",
		"佐藤 ctl revoke-token name=sato done", "佐藤 ctl revoke-token name=operator done", "http GET /api/audit denied", "http GET /api/audit denied",
	}, r.auditLog())
	require.NoError(t, r.end())
	require.Contains(t, log.String(), "token-operator")
	require.NotContains(t, log.String(), "kehai1_")
}

func TestPreviewsSayWhatActionsThenDo(t *testing.T) {
	r := newRig(t, 10*time.Hour, 0)
	client, issues := r.logIn(gateway.Login{}), r.options.Day.Issues
	r.buy(client, 1)
	r.story(client, 1)
	preview := func(body, want string) {
		t.Helper()
		got := decoded[map[string]json.RawMessage](t, r.asOperator("/api/actions/preview", body))
		for name, value := range decoded[map[string]json.RawMessage](t, answer{status: 200, body: want}) {
			require.JSONEq(t, string(value), string(got[name]), "%s of %s", name, body)
		}
	}
	preview(fmt.Sprintf(`{"action":"cancel-all","issue":"%v"}`, issues[0].Code), `{"possible":true,"issues":1,"orders":1,"logged_in":1}`)
	preview(fmt.Sprintf(`{"action":"halt","issue":"%v"}`, issues[1].Code), `{"issues":1,"orders":0,"stopped_issues":0}`)
	preview(`{"action":"halt","issue":"9999"}`, `{"possible":false,"refusal":"issue 9999 is not listed on 2024-11-01"}`)
	preview(`{"action":"reboot"}`, `{"issues":20,"orders":1,"orders_from":"10:15:00","trading_from":"10:30:00","too_late":false}`)
	preview(`{"action":"reboot","orders_from":"15:10"}`, `{"possible":true,"too_late":true}`)
	preview(`{"action":"delay-open","orders_from":"12:40"}`, `{"orders_from":"12:40:00","trading_from":"12:55:00"}`)
	file := base64.StdEncoding.EncodeToString([]byte("code,base_price\n7203,2500\n130A,800\n"))
	load := `{"action":"load-issues","files":[{"name":"next.csv","content":"` + file + `"}]}`
	preview(load, `{"possible":true,"issues":2,"date":"2024-11-05"}`)
	preview(`{"action":"load-issues","files":[{"name":"../../go.mod"}]}`, `{"possible":false}`)
	require.Empty(t, r.auditLog())
	require.Equal(t, 1, r.Status(r.ctx).RestingOrders)
	require.Empty(t, r.Status(r.ctx).Staged)

	require.Equal(t, 200, r.asOperator("/api/actions", load).status)
	require.Equal(t, []spec.Date{friday + 4}, r.Status(r.ctx).Staged)
	require.Equal(t, 200, r.asOperator("/api/actions", fmt.Sprintf(`{"action":"change-issues","issue":"%v","name":"新商号","base_price":"1000"}`, issues[1].Code)).status)
	require.Equal(t, "新商号 1000", fmt.Sprint(r.Listed().Day.Issues[1].Name, " ", r.Listed().Day.Issues[1].BasePrice))
	require.Contains(t, r.asOperator("/api/actions", `{"action":"reboot"}`).body, "from 10:15:00, and trading begins at 10:30:00")
}

func TestResumptionFailsTheCriteriaAndThenMeetsThem(t *testing.T) {
	r := newRig(t, 9*time.Hour, 5)
	r.playUntil(friday.At(9*time.Hour + 3*time.Minute))
	r.asOperator("/api/resumption", `{"step":"reboot"}`).requireError(t, 400, "refused", "the next step is stop")
	r.step(`{"step":"stop"}`)
	r.do(exchange.Operation{Action: exchange.Disconnect})
	require.Equal(t, "suspended: suspension", r.timeline())

	type count struct {
		Participant string
		Executions  int
	}
	counts := decoded[struct{ Participants []count }](t, r.asOperator("/api/executions", "")).Participants
	busiest := slices.MaxFunc(counts, func(a, b count) int { return a.Executions - b.Executions })
	require.Positive(t, busiest.Executions)
	require.Equal(t, 1+busiest.Executions, strings.Count(r.asOperator("/api/executions.csv?participant="+busiest.Participant, "").body, "\n"))
	require.Equal(t, r.asOperator("/api/executions.csv?participant=A", "").body, r.asDemo(1, "/api/participant/executions.csv?participant="+busiest.Participant, "").body)

	r.step(`{"step":"check"}`)
	r.asDemo(1, "/api/participant/answer", `{"answer":"full"}`).requireError(t, 400, "refused", "no poll is open")
	r.step(`{"step":"poll"}`)
	for number := 1; number <= 5; number++ {
		require.Equal(t, 200, r.asDemo(number, "/api/participant/answer", `{"answer":"full"}`).status)
	}
	r.asDemo(1, "/api/participant/answer", `{"answer":"full","participant":"F"}`).requireError(t, 400, "bad_request", "participant")
	r.asOperator("/api/resumption", `{"step":"decide","resume":true}`).requireError(t, 400, "reason_needed", "77% of trading value, 60% of retail value and 4 retail brokers")
	require.JSONEq(t, `{"user":"demo6","participant":"F","clock":"09:03:00","poll_open":true,"deadline":"09:33:00","answer":"retail"}`,
		r.asDemo(6, "/api/participant/answer", `{"answer":"retail"}`).body)
	r.playUntil(friday.At(9*time.Hour + 34*time.Minute))
	r.asDemo(7, "/api/participant/answer", `{"answer":"full"}`).requireError(t, 400, "refused", "deadline")
	r.awaitAlarm(desk.AlarmNoticeDue, true)

	require.True(t, r.step(`{"step":"decide","resume":true}`).Criteria.Met)
	r.asOperator("/api/resumption", `{"step":"schedule","orders_from":"09:40"}`).requireError(t, 400, "reason_needed", "15 minutes to reconnect")
	r.step(`{"step":"schedule","orders_from":"09:40","reason":"all are connected"}`)
	r.awaitAlarm(desk.AlarmNoticeDue, false)
	r.step(`{"step":"reboot"}`)
	require.Contains(t, r.ask("/status.json", "").body, `"state":"resuming","orders_from":"09:40:00","trading_from":"09:55:00"`)
	require.Equal(t, "resumed", r.step(`{"step":"resume"}`).Ended)
	r.logIn(gateway.Login{})
	r.playUntil(friday.At(9*time.Hour + 55*time.Minute))
	require.Equal(t, "trading: suspension update expected_resumption procedure resumed", r.timeline())
	require.Contains(t, r.auditLog(), "operator http resumption schedule orders_from=09:40 all are connected done")
}

func TestPollAndStatusGoOnWithoutTheDisk(t *testing.T) {
	for name, fault := range map[string]func(*testing.T) error{
		"full":    func(*testing.T) error { return syscall.ENOSPC },
		"hanging": func(t *testing.T) error { <-t.Context().Done(); return syscall.EIO },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			files := &faultyDisk{FS: disk.OS()}
			r := newRig(t, 10*time.Hour, 0, func(o *Options) { o.FS, o.Settings.DiskTimeoutMS = files, 2000 })
			r.endsWith = exchange.ErrJournal
			files.fault.Store(new(func() error { return fault(t) }))
			r.asOperator("/api/actions", `{"action":"cancel-all"}`).requireError(t, 503, "unavailable", "journal")
			<-r.failed
			require.Equal(t, "failed: detected", r.timeline())
			for _, step := range []string{"stop", "check", "poll"} {
				r.step(`{"step":"` + step + `"}`)
			}
			require.Equal(t, 200, r.asDemo(1, "/api/participant/answer", `{"answer":"wholesale"}`).status)
			require.Equal(t, 200, r.asOperator("/api/notices", `{"kind":"impact","text":{"ja":"調査中"}}`).status)
			require.Equal(t, "failed: detected update impact", r.timeline())
			require.Contains(t, r.auditLog(), "demo1 http resumption answer answer=wholesale participant=A done")
			r.awaitAlarm(desk.AlarmRecords, true)
			require.NotEmpty(t, decoded[audit.Page](t, r.asOperator("/api/audit", "")).Unsaved)
			if name == "hanging" {
				return
			}

			files.fault.Store(nil)
			require.ErrorIs(t, r.end(), exchange.ErrJournal)
			r.endsWith = nil
			require.NoError(t, r.Restart(r.ctx))
			require.Equal(t, "suspended: detected update impact detected suspension", r.timeline(), "the stop was never in the journal")
			require.Equal(t, "22", r.step(`{"step":"decide","resume":true,"reason":"a drill"}`).Criteria.Value.Have)
			require.Contains(t, r.auditLog(), "operator http cancel-all failed")
		})
	}
}

func TestWebhooksGetEveryNoticeInOrderAcrossARestart(t *testing.T) {
	got, open := make(chan string, 100), make(chan struct{})
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		select {
		case <-open:
			var delivery incident.Delivery
			_ = json.NewDecoder(request.Body).Decode(&delivery)
			got <- fmt.Sprint(delivery.Notice.Number, " ", delivery.Notice.Kind)
		default:
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	defer hook.Close()
	r := newRig(t, 9*time.Hour, 0, func(o *Options) { o.Settings.Webhooks = []string{hook.URL} })
	r.do(exchange.Operation{Action: "refuse-orders"})
	r.do(exchange.Operation{Action: "resume"})
	require.NoError(t, r.end())
	require.NoError(t, r.Restart(r.ctx))
	require.Equal(t, "resuming: suspension expected_resumption", r.timeline())
	close(open)
	r.playUntil(friday.At(9*time.Hour + 15*time.Minute))
	require.Equal(t, []string{"1 suspension", "2 expected_resumption", "3 resumed"}, []string{<-got, <-got, <-got})
}
