package main

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/boardfile"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/history"
	"github.com/kehai/kehai/internal/verify"
	"github.com/kehai/kehai/spec"
)

func verifyCapture(source *packetSource, path string, out *verify.Printer) error {
	check := verify.NewCapture()
	source.feeds, source.watch = capture.AllFeeds, check.Watch
	if err := source.read(path, func(p capture.Packet) error { check.Apply(p); return nil }); err != nil {
		return err
	}
	report := check.Result(source.frames)
	if err := out.PrintCapture(path, report); err != nil || report.Faults == 0 {
		return err
	}
	return fmt.Errorf("%s has faults: %d in all", path, report.Faults)
}

func verifyBooks(source *packetSource, path, name string, at *time.Duration, issue spec.IssueCode, out *verify.Printer) error {
	input := source.cmd.InOrStdin()
	if name == "-" && path == "-" {
		return badInputf("the books and the capture cannot both be standard input: name a file for one")
	}
	if name == "-" {
		name = "standard input"
	} else {
		file, err := os.Open(name)
		if err != nil {
			return badInputf("--books: %w", err)
		}
		defer func() { _ = file.Close() }() // it was only read
		input = file
	}
	text, compare := bufio.NewReader(input), compareBookFile
	if source.feeds = cmp.Or(source.feeds, feedOfHeader(text)); source.feeds == capture.Standard {
		compare = compareBoardFile
	}
	report := verify.Report{Subject: name}
	misfits, err := compare(source, path, text, at, issue, &report)
	if err != nil {
		return err
	}
	if source.missing > 0 || misfits > 0 {
		report.Notes = []string{path + " lacks packets or has some that do not fit, so its books may not be the exchange's"}
	}
	if err := out.Print(&report); err != nil || report.Faults == nil {
		return err
	}
	return fmt.Errorf("%s does not hold the books of %s", name, path)
}

// feedOfHeader knows a board file by its column "item". Titles may stand above the header.
func feedOfHeader(text *bufio.Reader) capture.Feeds {
	start, _ := text.Peek(text.Size()) // the file's reader meets the error again
	if start = bytes.ToLower(start); bytes.Contains(start, []byte("item")) && !bytes.Contains(start, []byte("order")) {
		return capture.Standard
	}
	return orderFeeds
}

func compareBookFile(source *packetSource, path string, file io.Reader, at *time.Duration, issue spec.IssueCode, report *verify.Report) (misfits int, err error) {
	rows, err := bookfile.Read(report.Subject, file)
	if err != nil {
		return 0, badInput(err)
	}
	rows = slices.DeleteFunc(rows, func(r bookfile.Row) bool { return !issue.IsZero() && r.Issue != issue })
	books, seen, err := readBooks(source, path, &history.Books{At: at, Issue: issue})
	if err != nil {
		return 0, err
	}
	if seen.First == 0 {
		return 0, badInputf("%s has no MBO or ITCH books to compare with", path)
	}
	report.Checked = fmt.Sprintf("%d orders against %d issues' books in %s", len(rows), len(books), path)
	if difference := bookfile.Compare(rows, books); difference != nil {
		report.Faults = []error{difference}
	}
	return seen.Misfits, nil
}

func compareBoardFile(source *packetSource, path string, file io.Reader, at *time.Duration, issue spec.IssueCode, report *verify.Report) (misfits int, err error) {
	rows, err := boardfile.Read(report.Subject, file)
	if err != nil {
		return 0, badInput(err)
	}
	rows = slices.DeleteFunc(rows, func(r boardfile.FileRow) bool { return !issue.IsZero() && r.Issue != issue })
	boards, seen, err := readBoards(source, path, &history.Boards{At: at, Issue: issue})
	if err != nil {
		return 0, err
	}
	if !seen.Seen {
		return 0, badInputf("%s has no Standard boards to compare with", path)
	}
	report.Checked = fmt.Sprintf("%d rows against %d issues' boards in %s", len(rows), len(boards), path)
	if difference := boardfile.Compare(rows, boards); difference != nil {
		report.Faults = []error{difference}
	}
	return seen.Unreadable, nil
}
