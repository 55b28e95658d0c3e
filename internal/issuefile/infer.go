package issuefile

import (
	"cmp"
	"strings"
	"time"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// OrdinaryTicks is the tick table of an issue that has no other.
const OrdinaryTicks = 1

const (
	fineTicks       = 3
	oneUnitETFTicks = 4

	stockUnit = 100
	fundUnit  = 1

	// indexSector is what a vendor writes as the sector of a stock index.
	indexSector = "株価指数"
)

// FLEX's classifications, and its security types.
const (
	classETF        = "0115"
	classForeignETF = "0116"
	classPreferred  = "0117"
	classREIT       = "0119"

	typeCommon    = "01"
	typePreferred = "03"
	typeClass     = "09"
	typeForeign   = "11"
)

// Until this day, an ETF with a unit of 1 had no table of its own.
var oneUnitETFTicksFrom = spec.TimeOf(time.Date(2025, time.May, 7, 0, 0, 0, 0, time.UTC)).Date()

// segments are known by any of their words, as table.Reader.Word gives them.
var segments = []struct {
	words                   []string
	classification, foreign string
	securityType            string
}{
	{[]string{"プライム", "東証pr", "prime"}, "0111", "0113", typeCommon},
	{[]string{"スタンダード", "東証st", "standard"}, "0112", "0121", typeCommon},
	{[]string{"グロース", "東証gr", "growth"}, "0114", "0118", typeCommon},
	{[]string{"pro-market"}, "0122", "0123", typeCommon},
	{[]string{"etf", "etn"}, classETF, classForeignETF, "B1"},
	{[]string{"reit"}, classREIT, classREIT, "B2"},
	{[]string{"出資証券"}, "", "", "0A"},
}

// classify gives FLEX's codes for an issue in a market segment, or nothing for an unknown segment.
func classify(segment string, issue *rules.Issue) (classification, securityType string) {
	for _, s := range segments {
		for _, word := range s.words {
			if !strings.Contains(segment, word) {
				continue
			}
			// Only a class of shares beside the common one has a fifth character.
			otherClass := s.securityType == typeCommon && len(issue.Code.String()) == 5
			switch {
			case s.securityType == typeCommon && (strings.Contains(segment, "外国") || strings.Contains(segment, "foreign")):
				return s.foreign, typeForeign
			case otherClass && strings.Contains(issue.Name, "優先"):
				return classPreferred, typePreferred
			case otherClass && strings.Contains(issue.Name, "種類"):
				return s.classification, typeClass
			default:
				return s.classification, s.securityType
			}
		}
	}
	return "", ""
}

func isETF(issue *rules.Issue) bool {
	return issue.Classification == classETF || issue.Classification == classForeignETF
}

// complete fills in what the files left unsaid of an issue. It reports whether an ETF's unit had to be guessed.
func (l *loader) complete(e *entry) (guessedUnit bool) {
	issue := &e.issue
	if !e.given[columnName] {
		issue.Name = cmp.Or(e.shortName, issue.Name)
	}
	classification, securityType := classify(cmp.Or(e.segment, e.market), issue)
	if !e.given[columnClassification] {
		issue.Classification = cmp.Or(classification, issue.Classification)
	}
	if !e.given[columnSecurityType] {
		issue.SecurityType = cmp.Or(securityType, issue.SecurityType)
	}
	if issue.TickTable == 0 {
		if issue.TickTable = tickTable(issue, l.Date); len(l.Market.Ticks[issue.TickTable]) == 0 {
			issue.TickTable = OrdinaryTicks
		}
	}
	if issue.Unit != 0 {
		return false
	}
	if issue.Unit = stockUnit; isETF(issue) || issue.Classification == classREIT {
		issue.Unit = fundUnit
	}
	return isETF(issue)
}

// tickTable gives the table that TSE would. An ETF whose unit is unknown gets the finest.
func tickTable(issue *rules.Issue, date spec.Date) int {
	oneUnitETF := isETF(issue) && issue.Unit == 1
	switch {
	case oneUnitETF && (date == 0 || date >= oneUnitETFTicksFrom):
		return oneUnitETFTicks
	case oneUnitETF && issue.BasePrice <= 5_000*spec.Yen:
		return OrdinaryTicks
	case isETF(issue), issue.SizeCode == 1, issue.SizeCode == 2, issue.SizeCode == 4:
		return fineTicks
	default:
		return OrdinaryTicks
	}
}
