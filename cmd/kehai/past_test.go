package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/digest"
)

// A running exchange has left many images of a morning with a reset and a reboot in it.
func TestImagesChangeNoAnswerAboutThePast(t *testing.T) {
	dir, offset := t.TempDir(), takeOffset()
	for name, content := range map[string]string{
		"settings.toml": "checkpoint_kib = 64\ndurability = \"write\"\n",
		"issues.csv":    "code,base_price,group\n130A,500,51\n7203,2500,51\n6758,900,52\n",
		"orders.csv":    "time,action\n09:20,reset-feed\n09:40,reboot\n",
	} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	serve := exec.CommandContext(t.Context(), "kehai", strings.Fields(fmt.Sprint("serve --config settings.toml --issues issues.csv --orders orders.csv ",
		"--data data --date 2025-05-02 --clock 08:50 --speed 4000 --flow 3 --until 10:30 --port-offset ", offset))...)
	serve.Dir = dir
	log, err := serve.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, serve.Start())
	defer func() { assert.NoError(t, serve.Process.Signal(os.Interrupt)); assert.NoError(t, serve.Wait()) }()
	awaitLine(t, log, "the clock has stopped")

	data, bare := filepath.Join(dir, "data"), filepath.Join(dir, "bare")
	images, err := filepath.Glob(filepath.Join(data, "journal/2025-05-02/image-*"))
	require.NoError(t, err)
	require.Greater(t, len(images), 2)
	require.NoError(t, os.MkdirAll(filepath.Join(bare, "journal/2025-05-02"), 0o700))
	require.NoError(t, os.Link(filepath.Join(data, "journal/2025-05-02/journal"), filepath.Join(bare, "journal/2025-05-02/journal")))
	verdict, _ := runLogged(t, "verify", data)
	assert.Regexp(t, `^2025-05-02: ok: .* ([3-9]|\d\d+) images, `, verdict)
	damaged, err := os.ReadFile(images[1])
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(images[1], damaged[:len(damaged)/2], 0o600))

	t.Run("books", func(t *testing.T) {
		for _, at := range []string{"08:55", "09:10", "09:19:59", "09:20", "09:33:20", "09:40", "10:00", "10:20", "23:00"} {
			for _, flags := range []string{"--format text", "--format csv --issue 7203", "--format csv --feed standard"} {
				want, _ := runLogged(t, append(strings.Fields(flags), "book", bare, "--at", at)...)
				got, log := runLogged(t, append(strings.Fields(flags), "book", data, "--at", at)...)
				assert.Equal(t, want, got, at+flags)
				assert.NotContains(t, log, "do not follow")
			}
		}
	})
	address := "127.0.0.1:" + strconv.Itoa(feed.HTTPPort+offset)
	t.Run("digests", func(t *testing.T) {
		books, want := rebuild.NewMBO(), map[digest.Query]string{}
		require.NoError(t, recovery.ReadPackets(data, 0, func(_ spec.Time, stream recovery.Stream, packet []byte) error {
			if stream.Kind != recovery.MBO || stream.Index != 51 {
				return nil
			}
			_, _, err := books.Apply(packet)
			if header := mbo.Packet(packet).Header(); header.Sequence%397 == 2 || header.Continues {
				want[digest.Query{Group: 51, Reboots: header.Reboots, Sequence: header.Sequence}] = book.Digest(books.Books())
			}
			return err
		}))
		require.Greater(t, len(want), 10)
		want[digest.Query{Group: 51, Latest: true}] = book.Digest(books.Books())
		for query, sum := range want { // in no order, so that it goes back as well as forward
			answer, err := digest.Fetch(t.Context(), address, nil, query)
			require.NoError(t, err)
			assert.Equal(t, sum, answer.Digest, query)
		}
		for _, query := range []digest.Query{{Group: 51, Sequence: 1 << 30}, {Group: 51, Reboots: 9, Sequence: 1}, {Group: 1, Latest: true}, {Date: 20_000, Group: 51, Latest: true}} {
			_, err := digest.Fetch(t.Context(), address, nil, query)
			assert.ErrorContains(t, err, "404")
		}
	})
	t.Run("a crowd is answered or turned away", func(t *testing.T) {
		var crowd sync.WaitGroup
		for i := range uint32(200) {
			crowd.Go(func() {
				if _, err := digest.Fetch(t.Context(), address, nil, digest.Query{Group: 51, Sequence: 3000 - i}); err != nil {
					assert.ErrorContains(t, err, "503")
				}
			})
		}
		crowd.Wait()
	})
	t.Run("the journal before the image is not read", func(t *testing.T) {
		want, _ := runLogged(t, "book", data, "--at", "10:29")
		journal, err := os.OpenFile(filepath.Join(data, "journal/2025-05-02/journal"), os.O_WRONLY, 0)
		require.NoError(t, err)
		_, err = journal.WriteAt([]byte("damage"), 100)
		require.NoError(t, err)
		require.NoError(t, journal.Close())
		got, _ := runLogged(t, "book", data, "--at", "10:29")
		assert.Equal(t, want, got)
	})
}
