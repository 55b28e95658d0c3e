package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/spec"
)

// parsedFlag is a flag whose text is parsed as soon as it is given.
type parsedFlag[T any] struct {
	value *T
	kind  string
	parse func(string) (T, error)
}

func (f parsedFlag[T]) String() string { return "" }
func (f parsedFlag[T]) Type() string   { return f.kind }

func (f parsedFlag[T]) Set(text string) (err error) {
	*f.value, err = f.parse(text)
	return err
}

// addParsedFlag adds a flag whose value is zero unless it is given. kind names the value in help.
func addParsedFlag[T any](cmd *cobra.Command, name, kind, usage string, parse func(string) (T, error)) *T {
	value := new(T)
	cmd.Flags().Var(parsedFlag[T]{value, kind, parse}, name, usage)
	return value
}

// addFormatFlag adds --format, which is text unless it is given.
func addFormatFlag(cmd *cobra.Command) *records.Format {
	format := records.Text
	cmd.Flags().Var(&format, "format", "how to print records")
	return &format
}

// timeOfDay is the value of a flag such as --at.
type timeOfDay struct {
	given         bool
	sinceMidnight time.Duration
}

// addTimeFlag adds a flag that takes a time of day in JST.
func addTimeFlag(cmd *cobra.Command, name, usage string) *timeOfDay {
	return addParsedFlag(cmd, name, "HH:MM[:SS]", usage, func(text string) (timeOfDay, error) {
		sinceMidnight, err := timeofday.Parse(text)
		return timeOfDay{true, sinceMidnight}, err
	})
}

// addDateFlag adds --date, which is zero unless it is given.
func addDateFlag(cmd *cobra.Command, usage string) *spec.Date {
	return addParsedFlag(cmd, "date", "YYYY-MM-DD", usage, spec.ParseDate)
}

// addIssueFlag adds --issue, which is zero unless it is given.
func addIssueFlag(cmd *cobra.Command, usage string) *spec.IssueCode {
	return addParsedFlag(cmd, "issue", "CODE", usage, spec.ParseIssueCode)
}

// addGroupsFlag adds --groups, which is nil unless it is given, and is sorted.
func addGroupsFlag(cmd *cobra.Command, usage string) *[]uint8 {
	return addParsedFlag(cmd, "groups", "LIST", usage, parts.ParseList)
}
