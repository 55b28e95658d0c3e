package match

// Stopped reports whether a halt keeps the issue at this index of Config.Issues from
// trading. It still does in the period of order acceptance after the halt is lifted.
func (m *Matcher) Stopped(issue int) bool { return m.issues[issue].halt.stopsMatching() }
