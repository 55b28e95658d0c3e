package publisher_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

func referenceOf(issues int) *spec.Reference {
	ref := &spec.Reference{Date: date, Listings: configOf(issuefile.Builtin(issues), 1).Listings}
	for i := range ref.Listings {
		ref.Listings[i].Name, ref.Listings[i].Unit, ref.Listings[i].MBOGroup = "気配商事ホールディングス", 100, 51
	}
	return ref
}

func TestReferenceDataGoesInBracketedBatches(t *testing.T) {
	_, commit := openStore(t)
	ref, feed := referenceOf(2), publisher.NewReference(publisher.ReferenceConfig{Test: true})
	require.Empty(t, feed.Flush(nil))
	feed.Send(ref, standard.AllSubjects, noon)
	runs := feed.Flush(nil)
	commit(runs)
	require.Equal(t, []string{
		"{4 90 0} from 1: 902#0 400#0 400#0 902#0 906#0 400#0 400#0 906#0 908#0 400#0 400#0 400#0 400#0 908#0",
	}, outline(runs))
	got := map[spec.IssueCode]spec.Listing{}
	for data := range runs[0].Messages() {
		m, err := standard.Parse(data)
		if require.NoError(t, err); m.Type().IsReference() {
			listing := got[m.Issue()]
			_, err = m.Describe(&listing)
			require.NoError(t, err)
			got[m.Issue()] = listing
		}
	}
	first, second := ref.Listings[0], ref.Listings[1]
	require.Equal(t, map[spec.IssueCode]spec.Listing{first.Code: standard.AsSent(first), second.Code: standard.AsSent(second)}, got)

	feed = publisher.NewReference(publisher.ReferenceConfig{})
	next := runs[0].Next()
	feed.Special(date, &configOf(oneIssue, 1).Listings[0], standard.BasePrices)
	feed.Signal(standard.HealthCheck, noon)
	runs = feed.Flush(nil)
	runs[0].First = next
	commit(runs)
	require.Equal(t, `  ___110090________4011__0111_______1111_ BP__202411054_______5000000+4_______6000000+4_______4000000+100_____
  ____54090________905___________________ LC__1_120000
`, render(runs))
}

func BenchmarkReference(b *testing.B) {
	ref, feed := referenceOf(4400), publisher.NewReference(publisher.ReferenceConfig{})
	var runs []recovery.Run
	for b.Loop() {
		feed.Send(ref, standard.AllSubjects, noon)
		runs = feed.Flush(runs[:0])
	}
}
