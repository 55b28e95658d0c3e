package main

import (
	"cmp"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/index"
)

// loadConstituents gives the day its indices, if any are asked for. Its issues must be loaded.
func (m *marketFlags) loadConstituents(settings *config.Config, day *exchange.Day) error {
	if settings.Constituents = cmp.Or(m.constituents, settings.Constituents); settings.Constituents == "" {
		return nil
	}
	table, warnings, err := index.Load(settings.Constituents, settings.Limits.Table(), day.Date, day.Issues)
	if err != nil {
		return badInput(err)
	}
	if err := day.SetConstituents(table); err != nil {
		return badInputf("--constituents: %w", err)
	}
	warn(m.cmd, warnings)
	return nil
}
