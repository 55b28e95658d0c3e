package main

import (
	"fmt"
	"os"
	"slices"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/history"
	"github.com/kehai/kehai/internal/verify"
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

func verifyBooks(source *packetSource, path, name string, past *history.Books, out *verify.Printer) error {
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
	rows, err := bookfile.Read(name, input)
	if err != nil {
		return badInput(err)
	}
	if !past.Issue.IsZero() {
		rows = slices.DeleteFunc(rows, func(r bookfile.Row) bool { return r.Issue != past.Issue })
	}
	source.feeds = capture.MBO
	books, seen, err := readBooks(source, path, past)
	if err != nil {
		return err
	}
	if seen.First == 0 {
		return badInputf("%s has no MBO books to compare with", path)
	}
	report := verify.Report{Subject: name, Checked: fmt.Sprintf("%d orders against %d issues' books in %s", len(rows), len(books), path)}
	if difference := bookfile.Compare(rows, books); difference != nil {
		report.Faults = []error{difference}
	}
	if source.missing > 0 || seen.Misfits > 0 {
		report.Notes = []string{path + " lacks packets or has some that do not fit, so its books may not be the exchange's"}
	}
	if err := out.Print(&report); err != nil || report.Faults == nil {
		return err
	}
	return fmt.Errorf("%s does not hold the books of %s", name, path)
}
