package drill

import (
	"encoding/xml"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/kehai/kehai/internal/records"
)

// failure is why a handler has failed a drill.
type failure struct {
	reason  string
	details []string
}

func failf(format string, values ...any) *failure {
	return &failure{reason: fmt.Sprintf(format, values...)}
}

func (f *failure) Error() string { return f.reason }

func (f *failure) section(heading string, lines []string) {
	f.details = append(f.details, heading)
	for _, line := range lines {
		f.details = append(f.details, "  "+line)
	}
}

// Result is how a handler did in one drill.
type Result struct {
	Name    string
	Feed    Feed
	Seed    uint64
	Took    time.Duration
	Checks  int // that it passed
	Traffic Traffic
	Skip    string   // why it was not run
	Failure string   // empty for a pass
	Details []string // lines
}

func (r *Result) summary() string {
	return fmt.Sprintf("%s, seed %d, %s passed; %v", r.Feed, r.Seed, count(r.Checks, "check"), r.Traffic)
}

// report holds what the handler printed, so it is made safe for a terminal.
func (r *Result) report(indent string) string {
	var text strings.Builder
	for _, line := range append([]string{r.Failure}, r.Details...) {
		fmt.Fprintln(&text, indent+records.Printable(line))
	}
	return text.String()
}

// WriteText writes a line for a pass or a skip, and the whole report for a failure.
func (r *Result) WriteText(out io.Writer) error {
	if r.Skip != "" {
		_, err := fmt.Fprintf(out, "SKIP  %-18s %s\n", records.Printable(r.Name), records.Printable(r.Skip))
		return err
	}
	verdict, report := "PASS", ""
	if r.Failure != "" {
		verdict, report = "FAIL", r.report("      ")
	}
	_, err := fmt.Fprintf(out, "%s  %-18s %4.1f s  %s\n%s", verdict, records.Printable(r.Name), r.Took.Seconds(), r.summary(), report)
	return err
}

type junitSuite struct {
	XMLName  xml.Name    `xml:"testsuite"`
	Name     string      `xml:"name,attr"`
	Tests    int         `xml:"tests,attr"`
	Failures int         `xml:"failures,attr"`
	Errors   int         `xml:"errors,attr"`
	Skipped  int         `xml:"skipped,attr,omitempty"`
	Seconds  string      `xml:"time,attr"`
	Cases    []junitCase `xml:"testcase"`
}

type junitCase struct {
	Name    string        `xml:"name,attr"`
	Class   string        `xml:"classname,attr"`
	Seconds string        `xml:"time,attr"`
	Failure *junitFailure `xml:"failure"`
	Skipped *junitFailure `xml:"skipped"`
	Output  string        `xml:"system-out"`
}

type junitFailure struct {
	Message string `xml:"message,attr"`
	Report  string `xml:",chardata"`
}

// WriteJUnit writes results as JUnit XML, with a test case for each drill.
func WriteJUnit(out io.Writer, results []*Result) error {
	seconds := func(d time.Duration) string { return fmt.Sprintf("%.3f", d.Seconds()) }
	suite := junitSuite{Name: "kehai drill", Tests: len(results)}
	var total time.Duration
	for _, r := range results {
		c := junitCase{Name: r.Name, Class: "drill." + string(r.Feed), Seconds: seconds(r.Took), Output: r.summary()}
		if r.Failure != "" {
			c.Failure = &junitFailure{records.Printable(r.Failure), r.report("")}
			suite.Failures++
		} else if r.Skip != "" {
			c.Skipped, c.Output = &junitFailure{Message: records.Printable(r.Skip)}, ""
			suite.Skipped++
		}
		suite.Cases, total = append(suite.Cases, c), total+r.Took
	}
	suite.Seconds = seconds(total)
	text, err := xml.MarshalIndent(struct {
		XMLName xml.Name `xml:"testsuites"`
		Suite   junitSuite
	}{Suite: suite}, "", "  ")
	if err == nil {
		_, err = fmt.Fprintf(out, "%s%s\n", xml.Header, text)
	}
	return err
}
