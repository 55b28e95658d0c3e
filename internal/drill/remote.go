package drill

import (
	"bufio"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxBodyBytes  = 256 << 20
	headerTimeout = 10 * time.Second
	// verdictPatience is how long the verdict waits for the other host to ask for it.
	verdictPatience = 3 * time.Second
)

// Remote takes the answers of a handler on another host, one drill at a time.
// A GET of its URL begins the next drill, and a POST hands in what the handler has printed.
type Remote struct {
	URL string

	token   string
	server  *http.Server
	offers  chan offer
	current atomic.Pointer[remoteLink]
}

// offer is the reply to a GET.
type offer struct {
	status int
	text   string
}

// remoteLink has the other host's ends of a Link.
type remoteLink struct {
	turn     sync.Mutex // one POST at a time
	output   *io.PipeWriter
	requests *bufio.Reader
	isLast   bool // the input has ended
	exit     func(error)
}

// Listen waits for a handler's host on a free port of an address.
func Listen(address string) (*Remote, error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(address, "0"))
	if err != nil {
		return nil, err
	}
	r := &Remote{token: rand.Text(), offers: make(chan offer)}
	r.URL, r.server = fmt.Sprintf("http://%v/%s", listener.Addr(), r.token), &http.Server{Handler: r, ReadHeaderTimeout: headerTimeout}
	go func() { _ = r.server.Serve(listener) }() // until Close
	return r, nil
}

// Launch is a Launcher. It waits until the other host asks for a drill.
func (r *Remote) Launch(ctx context.Context, environment []string) (*Link, error) {
	output, theirOutput := io.Pipe()
	theirInput, input := io.Pipe()
	exited := make(chan struct{})
	var exitErr error
	var once sync.Once
	link := &remoteLink{output: theirOutput, requests: bufio.NewReader(theirInput), exit: func(err error) {
		once.Do(func() { exitErr = err; close(exited); _ = theirOutput.Close() })
	}}
	r.current.Store(link)
	var text strings.Builder
	for _, variable := range environment {
		if !strings.HasPrefix(variable, EnvInterface+"=") { // the other host has its own
			fmt.Fprintln(&text, variable)
		}
	}
	select {
	case r.offers <- offer{http.StatusOK, text.String()}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	return &Link{
		Input: input, Output: output, Exited: exited, Err: func() error { return exitErr }, Log: func() []string { return nil },
		Stop: func() { r.current.Store(nil); _ = errors.Join(output.Close(), theirInput.Close()) },
	}, nil
}

// Close hands the verdict to the other host, if that asks in time. It begins with PASS or FAIL.
func (r *Remote) Close(ctx context.Context, verdict string) {
	ctx, cancel := context.WithTimeout(ctx, verdictPatience)
	defer cancel()
	select {
	case r.offers <- offer{http.StatusGone, verdict + "\n"}:
		_ = r.server.Shutdown(ctx) // Close deals with what is left
	case <-ctx.Done():
	}
	_ = r.server.Close()
}

func (r *Remote) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	switch {
	case subtle.ConstantTimeCompare([]byte(request.URL.Path), []byte("/"+r.token)) == 0:
		http.Error(w, "that is not the URL that `kehai drill run` printed", http.StatusForbidden)
	case request.Method == http.MethodGet:
		select {
		case o := <-r.offers:
			w.WriteHeader(o.status)
			fmt.Fprint(w, o.text)
		case <-request.Context().Done():
		}
	case request.Method == http.MethodPost:
		next, err := r.current.Load().post(http.MaxBytesReader(w, request.Body, maxBodyBytes), request.URL.Query().Get("died"))
		switch {
		case err != nil:
			http.Error(w, "this drill is over: GET the next", http.StatusConflict)
		case next == "":
			w.WriteHeader(http.StatusNoContent)
		default:
			fmt.Fprint(w, next)
		}
	default:
		http.Error(w, "use GET or POST", http.StatusMethodNotAllowed)
	}
}

// post passes on what the handler has printed, and returns its next request, or nothing at the end of input.
func (l *remoteLink) post(body io.Reader, died string) (string, error) {
	if l == nil {
		return "", io.ErrClosedPipe
	}
	l.turn.Lock()
	defer l.turn.Unlock()
	switch _, err := io.Copy(l.output, io.MultiReader(body, strings.NewReader("\n"))); {
	case err != nil:
		l.exit(err)
		return "", err
	case died != "":
		l.exit(fmt.Errorf("%.200s", died))
		return "", io.EOF
	case l.isLast:
		l.exit(nil)
		return "", io.EOF
	}
	next, err := l.requests.ReadString('\n')
	if l.isLast = errors.Is(err, io.EOF); l.isLast {
		return "", nil
	}
	return next, err
}
