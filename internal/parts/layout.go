package parts

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strconv"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
)

const (
	// Path is where a part gives its market's Layout, on its HTTP port.
	Path = "/parts"
	// MaxHosts bounds a list of replicas.
	MaxHosts = 16

	layoutVersion = 1
)

// Part is one process or cluster.
type Part struct {
	Groups     Groups   `json:"groups"`
	Hosts      []string `json:"hosts"`       // its replicas
	PortOffset int      `json:"port_offset"` // of its TCP services
}

// Addresses returns where each of the part's hosts offers the service that has a port by default.
func (p *Part) Addresses(port int) []string {
	addresses := make([]string, len(p.Hosts))
	for i, host := range p.Hosts {
		addresses[i] = net.JoinHostPort(host, strconv.Itoa(port+p.PortOffset))
	}
	return addresses
}

// Check reports whether the part could be reached.
func (p *Part) Check() error {
	if p.Groups == 0 {
		return errors.New(`it has no groups: give a list such as "51-59"`)
	}
	if p.PortOffset <= -feed.HTTPPort || p.PortOffset > math.MaxUint16-feed.OrderPort {
		return fmt.Errorf("a port offset of %d in all moves a port out of range", p.PortOffset)
	}
	return CheckHosts(p.Hosts)
}

var hostPattern = regexp.MustCompile(`^[A-Za-z0-9_]([A-Za-z0-9_.-]*)$`)

// IsHostName reports whether text could be a name or an IPv4 address.
func IsHostName(text string) bool { return hostPattern.MatchString(text) }

// CheckHosts checks a list of replicas.
func CheckHosts(hosts []string) error {
	if len(hosts) == 0 || len(hosts) > MaxHosts {
		return fmt.Errorf("there are %d hosts: give 1 to %d", len(hosts), MaxHosts)
	}
	for _, host := range hosts {
		if _, err := netip.ParseAddr(host); err != nil && !IsHostName(host) {
			return fmt.Errorf("%q is not a host: give a name or an IP address, with no port (the port offset moves ports)", host)
		}
	}
	return nil
}

// Layout is every part of a market. It has none if the market is not split.
type Layout struct {
	FeedPortOffset int    `json:"feed_port_offset"` // of multicast, which is the same for all
	Parts          []Part `json:"parts"`
}

// Of returns the place of the part that has a group, or -1.
func (l Layout) Of(group uint8) int {
	return slices.IndexFunc(l.Parts, func(p Part) bool { return p.Groups.Has(group) })
}

// Check reports whether the parts make one market.
func (l Layout) Check() error {
	var sets []Groups
	owners := map[string]Groups{}
	for _, part := range l.Parts {
		if err := part.Check(); err != nil {
			return err
		}
		for _, port := range [...]int{feed.MBORecoveryPort, feed.StandardRecoveryPort, feed.OrderPort, feed.HTTPPort} {
			for _, address := range part.Addresses(port) {
				if other, taken := owners[address]; taken && other != part.Groups {
					return fmt.Errorf("the parts of groups %v and %v would both listen on %s: give one a port_offset, such as 10", other, part.Groups, address)
				}
				owners[address] = part.Groups
			}
		}
		sets = append(sets, part.Groups)
	}
	return CheckCover(sets)
}

type document struct {
	Version int `json:"version"`
	Layout
}

// ServeHTTP answers a request for Path.
func (l Layout) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	if len(l.Parts) == 0 {
		http.Error(w, "the exchange's settings list no parts", http.StatusNotFound)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(document{layoutVersion, l}) // it fails only if the client has left
}

// ParseLayout reads and checks what ServeHTTP wrote.
func ParseLayout(content []byte) (Layout, error) {
	var d document
	if err := json.Unmarshal(content, &d); err != nil || d.Version != layoutVersion {
		return Layout{}, fmt.Errorf("it is not a list of parts of version %d", layoutVersion)
	}
	if err := d.Check(); err != nil {
		return Layout{}, err
	}
	return d.Layout, nil
}

// JoinReferences makes the market's reference data of its parts'.
func JoinReferences(shares []*spec.Reference) (*spec.Reference, error) {
	market := &spec.Reference{Date: shares[0].Date}
	for _, share := range shares {
		if share.Date != market.Date {
			return nil, fmt.Errorf("one part is in %v and another in %v: try again", market.Date, share.Date)
		}
		market.Listings = append(market.Listings, share.Listings...)
	}
	slices.SortStableFunc(market.Listings, func(a, b spec.Listing) int { return a.Code.Compare(b.Code) })
	for i := 1; i < len(market.Listings); i++ {
		if code := market.Listings[i].Code; code == market.Listings[i-1].Code {
			return nil, fmt.Errorf("two parts list issue %v: they must all have the same issue files", code)
		}
	}
	return market, nil
}
