package main

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/kehai/kehai/internal/flow"
)

// flowChoice is the value of --flow.
type flowChoice struct {
	perSecond float64
	day       flow.Day
}

func parseFlow(text string) (flowChoice, error) {
	if day, err := flow.ParseDay(text); err == nil {
		return flowChoice{flow.DefaultPerSecond, day}, nil
	}
	rate, err := strconv.ParseFloat(text, 64)
	if err != nil || !(rate >= 0 && rate <= flow.MaxPerSecond) {
		return flowChoice{}, fmt.Errorf("write a number of orders a second from 0 to %.0f, or %s", flow.MaxPerSecond, flow.DayNames)
	}
	return flowChoice{perSecond: rate}, nil
}

func (m *marketFlags) chooseFlow() (flowChoice, error) {
	switch day := *m.day; {
	case day == "":
		return *m.flow, nil
	case m.flow.day != "" && m.flow.day != day:
		return flowChoice{}, badInputf("--flow and --day name different days: give --flow a rate")
	case m.flow.perSecond == 0 && m.cmd.Flags().Changed("flow"):
		return flowChoice{}, badInputf("--day needs a flow: give --flow more than 0, or leave it out")
	default:
		return flowChoice{cmp.Or(m.flow.perSecond, flow.DefaultPerSecond), day}, nil
	}
}
