package config

import (
	"fmt"
	"slices"

	"github.com/kehai/kehai/internal/parts"
)

// Part is one of the processes or clusters that share a market.
type Part struct {
	Groups     string   `toml:"groups"`
	Hosts      []string `toml:"hosts"`
	PortOffset int      `toml:"port_offset"` // added to the network's, for its TCP services
}

// Served returns the groups of this process.
func (c *Config) Served() parts.Groups {
	if groups, _ := parts.ParseGroups(c.Groups); !groups.Whole() { // Validate has read it
		return groups
	}
	return 0
}

// Layout returns where every part is.
func (c *Config) Layout() parts.Layout {
	layout := parts.Layout{FeedPortOffset: c.Network.Plan().PortOffset}
	for _, part := range c.Parts {
		groups, _ := parts.ParseGroups(part.Groups) // Validate reports a bad list
		layout.Parts = append(layout.Parts, parts.Part{Groups: groups, Hosts: part.Hosts, PortOffset: layout.FeedPortOffset + part.PortOffset})
	}
	return layout
}

// TakePart moves the TCP services to the ports of the part that this process is.
func (c *Config) TakePart() error {
	if len(c.Parts) == 0 {
		return nil
	}
	at := slices.IndexFunc(c.Layout().Parts, func(p parts.Part) bool { return p.Groups.String() == c.Served().String() })
	if at < 0 {
		var lists []string
		for _, part := range c.Parts {
			lists = append(lists, part.Groups)
		}
		return bad("groups", "%v is not one of the parts in the settings: give one of %q", c.Served(), lists)
	}
	n := &c.Network
	n.PortOffset, n.partOffset = n.Plan().PortOffset+c.Parts[at].PortOffset, c.Parts[at].PortOffset
	return nil
}

func (c *Config) validateParts() error {
	if _, err := parts.ParseGroups(c.Groups); err != nil && c.Groups != "" {
		return bad("groups", "%v", err)
	}
	layout := c.Layout()
	for i, part := range layout.Parts {
		key := fmt.Sprintf("parts[%d]", i+1)
		if _, err := parts.ParseGroups(c.Parts[i].Groups); err != nil {
			return bad(key+".groups", "%v", err)
		}
		if err := part.Check(); err != nil {
			return bad(key, "%v", err)
		}
	}
	if err := layout.Check(); err != nil && len(c.Parts) > 0 {
		return bad(fmt.Sprintf("parts[%d]", len(c.Parts)), "%v", err)
	}
	return nil
}
