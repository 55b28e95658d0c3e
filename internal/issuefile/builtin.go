package issuefile

import (
	_ "embed" // for the samples
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// DefaultCount is the size of the built-in market.
const DefaultCount = 200

// SampleIssues is a small issue file: the first issues of the built-in market.
//
//go:embed sample/issues.csv
var SampleIssues string

// SampleOrders is a small order file that trades in SampleIssues, and so in the built-in market too.
//
//go:embed sample/orders.csv
var SampleOrders string

var firstIssues = []rules.Issue{
	{Code: spec.MustIssueCode("7203"), Name: "Imaginary Motors", BasePrice: 2_500 * spec.Yen, TickTable: 3, Unit: 100},
	{Code: spec.MustIssueCode("130A"), Name: "Pretend Biotech", BasePrice: 640 * spec.Yen, TickTable: 1, Unit: 100},
	{Code: spec.MustIssueCode("2593"), Name: "Fictional Tea", BasePrice: 3_400 * spec.Yen, TickTable: 3, Unit: 100},
	{Code: spec.MustIssueCode("25935"), Name: "Fictional Tea Preferred", BasePrice: 1_750 * spec.Yen, TickTable: 1, Unit: 100},
	{Code: spec.MustIssueCode("1399"), Name: "Make-Believe Index Fund", BasePrice: 28_000 * spec.Yen, TickTable: 4, Unit: 1},
}

var (
	unreal = []string{"Imaginary", "Pretend", "Fictional", "Make-Believe", "Mythical", "Unreal", "Fabled", "Invented", "Storybook", "Daydream", "Phantom"}
	beasts = []string{"Tanuki", "Kappa", "Tengu", "Kitsune", "Baku", "Oni", "Yeti", "Dragon", "Griffin", "Unicorn", "Mermaid", "Sphinx", "Kraken"}
	trades = []string{
		"Steel", "Foods", "Railway", "Bank", "Electric", "Shipping", "Chemical", "Trading", "Paper",
		"Robotics", "Textiles", "Mining", "Software", "Glass", "Realty", "Airways", "Games",
	}
	// A base price lies between one of these, in yen, and twice as much.
	priceFloors = []int{90, 200, 350, 500, 700, 700, 1_000, 1_000, 1_400, 1_400, 2_000, 2_000, 3_000, 4_500, 8_000, 30_000}
)

// Builtin makes up a market of count issues under TSE's rules. It is always the
// same, and but for the groups a smaller one is the beginning of a larger.
func Builtin(count int) []rules.Issue {
	count = max(count, 0)
	issues := append(make([]rules.Issue, 0, count), firstIssues[:min(count, len(firstIssues))]...)
	taken := map[spec.IssueCode]bool{}
	for _, issue := range issues {
		taken[issue.Code] = true
	}
	ticks, random := rules.TSE().Ticks, rand.NewPCG(1, 1)
	below := func(n int) int { return int(random.Uint64() % uint64(n)) }
	for i := 0; len(issues) < count; i++ {
		issue := rules.Issue{Code: madeUpCode(i), Name: madeUpName(i), TickTable: 1, Unit: 100}
		if taken[issue.Code] {
			continue
		}
		switch kind := below(25); {
		case kind == 0:
			issue.Name, issue.TickTable, issue.Unit = issue.Name+" Fund", 4, 1
		case kind <= 4:
			issue.TickTable = 3
		}
		floor := priceFloors[below(len(priceFloors))]
		issue.BasePrice = ticks[issue.TickTable].RoundDown(spec.Price(floor+below(floor)) * spec.Yen)
		issues = append(issues, issue)
	}
	spreadGroups(issues)
	return issues
}

var defaultIssues = sync.OnceValue(func() []rules.Issue { return Builtin(DefaultCount) })

// IsBuiltin reports whether an issue is one of the built-in market's, as the sample's are too.
func IsBuiltin(code spec.IssueCode, name string) bool {
	return slices.ContainsFunc(defaultIssues(), func(issue rules.Issue) bool { return issue.Code == code && issue.Name == name })
}

// BuiltinOn is Builtin for a market that may lack some of TSE's tick tables, or have other ticks.
func BuiltinOn(market *rules.Market, count int) []rules.Issue {
	issues := Builtin(count)
	if market.Continuous != nil { // its base prices are the primary market's, even off its own grid
		return issues
	}
	for i := range issues {
		issue := &issues[i]
		if len(market.Ticks[issue.TickTable]) == 0 {
			issue.TickTable = OrdinaryTicks
		}
		issue.BasePrice = market.Ticks[issue.TickTable].RoundUp(issue.BasePrice)
	}
	return issues
}

// madeUpCode gives a different code for every i. A round of the four-digit
// numbers has some of them end in a letter; later rounds add digits.
func madeUpCode(i int) spec.IssueCode {
	const first, span, stride = 1310, 8690, 3271 // the stride shares no factor with the span
	number := first + i%span*stride%span
	switch {
	case i >= span:
		return spec.MustIssueCode(fmt.Sprintf("%d%d", number, i/span))
	case number%10 == 0 && number < 5000:
		return spec.MustIssueCode(strconv.Itoa(number/10) + "A")
	default:
		return spec.MustIssueCode(strconv.Itoa(number))
	}
}

// madeUpName gives a different name for every i, as the three lists' lengths share no factor.
func madeUpName(i int) string {
	name := unreal[i%len(unreal)] + " " + beasts[i%len(beasts)] + " " + trades[i%len(trades)]
	if round := i / (len(unreal) * len(beasts) * len(trades)); round > 0 {
		name += " " + strconv.Itoa(round+1)
	}
	return name
}
