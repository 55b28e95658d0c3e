package rules

import (
	"time"

	"github.com/kehai/kehai/spec"
)

// TSE returns the rules of the Tokyo Stock Exchange's auction market for
// equities, with the hours in force since 2024-11-05. The caller owns the result.
func TSE() *Market {
	const yen = spec.Yen
	return &Market{
		Ticks: map[int]TickTable{
			1: { // most issues
				{3_000 * yen, yen},
				{5_000 * yen, 5 * yen},
				{30_000 * yen, 10 * yen},
				{50_000 * yen, 50 * yen},
				{300_000 * yen, 100 * yen},
				{500_000 * yen, 500 * yen},
				{3_000_000 * yen, 1_000 * yen},
				{5_000_000 * yen, 5_000 * yen},
				{30_000_000 * yen, 10_000 * yen},
				{50_000_000 * yen, 50_000 * yen},
				{MaxPrice, 100_000 * yen},
			},
			3: { // TOPIX500, and ETFs with a unit of 10 or more
				{1_000 * yen, yen / 10},
				{3_000 * yen, yen / 2},
				{10_000 * yen, yen},
				{30_000 * yen, 5 * yen},
				{100_000 * yen, 10 * yen},
				{300_000 * yen, 50 * yen},
				{1_000_000 * yen, 100 * yen},
				{3_000_000 * yen, 500 * yen},
				{10_000_000 * yen, 1_000 * yen},
				{30_000_000 * yen, 5_000 * yen},
				{MaxPrice, 10_000 * yen},
			},
			4: { // ETFs with a unit of 1
				{10_000 * yen, yen},
				{30_000 * yen, 5 * yen},
				{100_000 * yen, 10 * yen},
				{300_000 * yen, 50 * yen},
				{1_000_000 * yen, 100 * yen},
				{3_000_000 * yen, 500 * yen},
				{10_000_000 * yen, 1_000 * yen},
				{30_000_000 * yen, 5_000 * yen},
				{MaxPrice, 10_000 * yen},
			},
		},
		Bands: []Band{
			{0, 30 * yen, 5 * yen},
			{100 * yen, 50 * yen, 5 * yen},
			{200 * yen, 80 * yen, 8 * yen},
			{500 * yen, 100 * yen, 10 * yen},
			{700 * yen, 150 * yen, 15 * yen},
			{1_000 * yen, 300 * yen, 30 * yen},
			{1_500 * yen, 400 * yen, 40 * yen},
			{2_000 * yen, 500 * yen, 50 * yen},
			{3_000 * yen, 700 * yen, 70 * yen},
			{5_000 * yen, 1_000 * yen, 100 * yen},
			{7_000 * yen, 1_500 * yen, 150 * yen},
			{10_000 * yen, 3_000 * yen, 300 * yen},
			{15_000 * yen, 4_000 * yen, 400 * yen},
			{20_000 * yen, 5_000 * yen, 500 * yen},
			{30_000 * yen, 7_000 * yen, 700 * yen},
			{50_000 * yen, 10_000 * yen, 1_000 * yen},
			{70_000 * yen, 15_000 * yen, 1_500 * yen},
			{100_000 * yen, 30_000 * yen, 3_000 * yen},
			{150_000 * yen, 40_000 * yen, 4_000 * yen},
			{200_000 * yen, 50_000 * yen, 5_000 * yen},
			{300_000 * yen, 70_000 * yen, 7_000 * yen},
			{500_000 * yen, 100_000 * yen, 10_000 * yen},
			{700_000 * yen, 150_000 * yen, 15_000 * yen},
			{1_000_000 * yen, 300_000 * yen, 30_000 * yen},
			{1_500_000 * yen, 400_000 * yen, 40_000 * yen},
			{2_000_000 * yen, 500_000 * yen, 50_000 * yen},
			{3_000_000 * yen, 700_000 * yen, 70_000 * yen},
			{5_000_000 * yen, 1_000_000 * yen, 100_000 * yen},
			{7_000_000 * yen, 1_500_000 * yen, 150_000 * yen},
			{10_000_000 * yen, 3_000_000 * yen, 300_000 * yen},
			{15_000_000 * yen, 4_000_000 * yen, 400_000 * yen},
			{20_000_000 * yen, 5_000_000 * yen, 500_000 * yen},
			{30_000_000 * yen, 7_000_000 * yen, 700_000 * yen},
			{50_000_000 * yen, 10_000_000 * yen, 1_000_000 * yen},
		},
		Schedule: Schedule{
			MorningAcceptance:   8 * time.Hour,
			MorningOpen:         9 * time.Hour,
			MorningClose:        11*time.Hour + 30*time.Minute,
			AfternoonAcceptance: 12*time.Hour + 5*time.Minute,
			AfternoonOpen:       12*time.Hour + 30*time.Minute,
			PreClosing:          15*time.Hour + 25*time.Minute,
			AfternoonClose:      15*time.Hour + 30*time.Minute,
		},
		QuoteRenewal:    3 * time.Minute,
		SequentialQuote: time.Minute,
		ResumeDelay:     15 * time.Minute,
		NewsHalt:        15 * time.Minute,

		MaxOrderPercent:     30,
		AlarmOrderPercent:   5,
		ShortTriggerPercent: 90,
		WidenAfterDays:      2,
		WidenFactor:         4,

		ErrorHaltPercent:   10,
		ErrorCancelPercent: 20,
		ErrorApplication:   time.Hour,
		ErrorRestart:       30 * time.Minute,
	}
}
