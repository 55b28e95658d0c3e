package book_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
)

func TestDigestIsOfTheDocumentedText(t *testing.T) {
	b, plain := book.New(spec.MustIssueCode("130A")), book.New(spec.MustIssueCode("2593"))
	require.NoError(t, b.Apply(&book.Transaction{
		HasStatus: true, Status: spec.Status{Phase: spec.MorningTrading, Flag: spec.Halted, ShortRestricted: true, Method: spec.Itayose, CentrePrice: 5 * spec.Yen},
		Events: []book.Event{
			{Kind: book.Added, Side: spec.Buy, OrderID: 9, Price: 4 * spec.Yen, Quantity: 100},
			{Kind: book.Added, Side: spec.Buy, OrderID: 2, Price: 4 * spec.Yen, Quantity: 200, Condition: spec.OnClose},
			{Kind: book.Added, Side: spec.Sell, OrderID: 3, Price: spec.Market, Quantity: 300},
		},
	}))
	require.NoError(t, plain.Apply(&book.Transaction{HasStatus: true, Status: spec.Status{Phase: spec.MorningAcceptance}}))
	const text = "130A A0 12 1 1 50000\nS -1 300 3 0\nB 40000 100 9 0\nB 40000 200 2 4\n2593    11 0 0 0\n"
	assert.Equal(t, fmt.Sprintf("%x", sha256.Sum256([]byte(text))), book.Digest([]*book.Book{plain, book.New(spec.MustIssueCode("1301")), b}))
}

func TestTheManualsPythonGivesTheSameDigest(t *testing.T) {
	python, err := exec.LookPath("python3")
	if err != nil {
		t.Skip("needs python3")
	}
	page, err := os.ReadFile("../docs/digest.md")
	require.NoError(t, err)
	program := regexp.MustCompile("(?s)```python\n(.*?)```").FindSubmatch(page)[1]
	assert.LessOrEqual(t, bytes.Count(program, []byte("\n")), 20)

	dice := rand.New(rand.NewPCG(1, 2))
	var books []*book.Book
	asJSON := map[string][2]any{} // any: a tuple of Python's
	for i, code := range []string{"7203", "25935", "2593", "130A", "1301"} {
		tx := book.Transaction{HasStatus: true}
		if i%2 == 1 {
			tx.Status = spec.Status{Phase: spec.PreClosing, Flag: spec.Flag(i/2) * spec.Halted, ShortRestricted: true, Method: spec.Zaraba, CentrePrice: 7}
		}
		orders := [][]any{}
		for id := range uint32(i * 900) {
			e := book.Event{
				Kind: book.Added, OrderID: id * 7919 % 10_007, Side: spec.Side("BS"[dice.IntN(2)]), Quantity: 1 + dice.Int64N(1<<47),
				Price: []spec.Price{spec.Market, 1, 9995, 10_000, 1 << 60}[dice.IntN(5)], Condition: spec.Condition(2 * dice.IntN(4)),
			}
			tx.Events, orders = append(tx.Events, e), append(orders, []any{string(rune(e.Side)), e.Price, e.Quantity, e.OrderID, e.Condition})
		}
		books = append(books, book.New(spec.MustIssueCode(code)))
		require.NoError(t, books[i].Apply(&tx))
		flag := tx.Status.Flag.Letters()
		asJSON[code] = [2]any{[]any{string(flag[:]), tx.Status.Phase, i % 2, tx.Status.Method, tx.Status.CentrePrice}, orders}
	}
	input, err := json.Marshal(asJSON)
	require.NoError(t, err)
	run := exec.CommandContext(t.Context(), python, "-c", string(program)+
		"import json, sys\nprint(digest({code: (tuple(s), o) for code, (s, o) in json.load(sys.stdin).items()}), end='')")
	run.Stdin = bytes.NewReader(input)
	output, err := run.CombinedOutput()
	require.NoError(t, err, string(output))
	assert.Equal(t, book.Digest(books), string(output))
}
