package main

import (
	"bufio"
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

// captureOfBuys has both lines' copies of the given packets. Packet n adds
// order n, a buy at 100 + n yen, n seconds after 09:00.
func captureOfBuys(t *testing.T, numbers ...uint32) []byte {
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	for _, n := range numbers {
		at := spec.Date(20_000).At(9*time.Hour + time.Duration(n)*time.Second)
		seconds, _ := mbo.SplitTime(at)
		header := mbo.Header{Group: 51, Sequence: n, Issue: spec.MustIssueCode("130A"), Update: n}
		packet := mbo.Add{OrderID: n, Side: spec.Buy, Quantity: 100, Price: spec.Price(100+n) * spec.Yen}.Append(seconds.Append(header.Append(nil, 2)))
		for _, line := range []feed.Line{feed.LineA, feed.LineB} {
			require.NoError(t, w.Write(at, feed.Plan{}.Address(51, line), packet))
		}
	}
	require.NoError(t, w.Flush())
	return file.Bytes()
}

func TestBookExplainsItsResult(t *testing.T) {
	const header, one, two = "issue,side,price,quantity,order_id,condition\n", "130A,buy,101,100,1,\n", "130A,buy,102,100,2,\n"
	whole := captureOfBuys(t, 1, 2)
	for name, c := range map[string]struct {
		input          []byte
		flags          string
		status         int
		stdout, stderr string
	}{
		"whole":         {whole, "", 0, header + two + one, `\A\z`},
		"at includes T": {whole, "--at 09:00:01 --issue 130a", 0, header + one, `\A\z`},
		"too early":     {whole, "--at 09:00:00.999999", 0, header, `"first":"09:00:01.000000".*no books at that time`},
		"cut off":       {whole[:len(whole)-130], "", 0, header + one, `cut off after byte 258`},
		"mid-day":       {captureOfBuys(t, 2), "", 0, header + two, `"first":1,"last":1.*begins after`},
		"a gap":         {captureOfBuys(t, 1, 3), "", 0, header + "130A,buy,103,100,3,\n" + one, `(?s)"first":2,"last":2.*in doubt.*update 3 follows update 1`},
		"no packets":    {captureOfBuys(t), "", 0, header, `"frames":0.*no MBO or ITCH packets`},
		"no such issue": {whole, "--issue 7203", 2, "", `nothing for issue 7203`},
		"a date":        {whole, "--date 2024-11-05", 2, "", `not a folder`},
		"a table":       {[]byte(header), "", 2, "", `^kehai: standard input: not a capture`},
		"damage":        {append(captureOfBuys(t, 1), bytes.Repeat([]byte{0xff}, 16)...), "", 2, "", `cannot be read past byte 258`},
	} {
		t.Run(name, func(t *testing.T) {
			cmd := exec.CommandContext(t.Context(), "kehai", strings.Fields("book - --format csv --log-level warn "+c.flags)...)
			var stdout, stderr strings.Builder
			cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(c.input), &stdout, &stderr
			_ = cmd.Run()
			assert.Equal(t, c.status, cmd.ProcessState.ExitCode())
			assert.Equal(t, c.stdout, stdout.String())
			assert.Regexp(t, regexp.MustCompile(c.stderr), stderr.String())
		})
	}
}

func TestDecodePrintsAsInputComesAndStopsOnASignal(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no SIGTERM")
	}
	cmd := exec.CommandContext(t.Context(), "kehai", "decode", "-")
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdin, err := cmd.StdinPipe()
	require.NoError(t, err)
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	_, err = stdin.Write(captureOfBuys(t, 1))
	require.NoError(t, err)

	line, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(t, err)
	assert.Equal(t, "group 51 reboots 0 sequence 1 issue 130A update 1 captured 09:00:01.000000\n", line)
	require.NoError(t, cmd.Process.Signal(syscall.SIGTERM))
	assert.EqualError(t, cmd.Wait(), "exit status 1")
	assert.Equal(t, "kehai: stopped before the end\n", stderr.String())
}

func TestClosedPipeIsQuiet(t *testing.T) {
	reader, writer, err := os.Pipe()
	require.NoError(t, err)
	require.NoError(t, reader.Close())
	cmd := exec.CommandContext(t.Context(), "kehai", "decode", "-")
	var stderr strings.Builder
	cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(captureOfBuys(t, 1, 2)), writer, &stderr
	assert.NoError(t, cmd.Run())
	assert.Empty(t, stderr.String())
	assert.NoError(t, writer.Close())
}
