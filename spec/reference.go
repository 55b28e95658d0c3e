package spec

// Reference is a day's reference data: all that a vendor needs to start the day.
type Reference struct {
	Date     Date
	Listings []Listing // sorted by code
}

// Listing is one issue's reference data: the content of FLEX's II, BP and MG tags.
type Listing struct {
	Code IssueCode
	// Name is the whole name. The II tag holds only as much as fits 20 bytes of Shift-JIS.
	Name string
	Unit int64 // shares
	Profile
	ShortRestricted bool // the short-selling price restriction is in force from the start

	BasePrice  Price
	LowerLimit Price // both limits are zero if the issue has none
	UpperLimit Price
	TickTable  int

	MBOGroup      uint8 // zero if that feed is off
	StandardGroup uint8
}

// Profile is what the II tag says of an issue that has, but for NewListing, no bearing on matching.
// Codes are FLEX's own; an empty one is unknown.
type Profile struct {
	Classification string `json:",omitempty"` // such as 0111, domestic stock in the Prime market
	SecurityType   string `json:",omitempty"` // such as 01, common stock
	ISIN           string `json:",omitempty"`
	Industry       string `json:",omitempty"` // such as 3700, transport equipment
	// SizeCode is JPX's: 1 Core30, 2 Large70, 4 Mid400, 6 Small 1, 7 Small 2. It gives the TOPIX flags.
	SizeCode    uint8 `json:",omitempty"`
	Growth250   bool  `json:",omitempty"`
	REITIndex   bool  `json:",omitempty"`
	NewListing  bool  `json:",omitempty"`
	WhenIssued  bool  `json:",omitempty"`
	LoanMargin  uint8 `json:",omitempty"` // 1 loan issue, 2 margin issue
	ExRights    uint8 `json:",omitempty"` // 1 ex-dividend, and so on to 10
	Supervision uint8 `json:",omitempty"` // 1 under examination, and so on to 9
}
