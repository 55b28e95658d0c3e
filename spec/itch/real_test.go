package itch

import (
	"os"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/realdata"
	"github.com/kehai/kehai/spec/mold"
)

func realDatagram(t *testing.T, name string) []byte {
	file, err := os.Open(realdata.Path(t, "japannext/JnxEquities.Pts.Itch.v1.6/"+name+"Message.pcap"))
	require.NoError(t, err)
	defer func() { _ = file.Close() }()
	reader, err := pcapgo.NewReader(file)
	require.NoError(t, err)
	frame, _, err := reader.ReadPacketData()
	require.NoError(t, err)
	return gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default).TransportLayer().LayerPayload()
}

// Package ouch has the same test of the five real packets of order entry.
func TestRealPacketsRoundTrip(t *testing.T) {
	for name, types := range map[string]string{
		"OrderReplaced": "U", "OrderDeleted": "D", "ShortSellingPriceRestrictionState": "Y", "OrderExecuted": "E", "TimestampSeconds": "TS",
	} {
		data := realDatagram(t, name)
		packet, err := mold.Parse(data)
		require.NoError(t, err)
		again, got := packet.Header().Append(nil), ""
		for _, message := range packet.Messages() {
			var m Message
			require.NoError(t, m.Decode(message))
			again, got = mold.AppendMessage(again, m.Append(nil)), got+string(m.Type)
			assert.Less(t, m.Nanos, uint32(1e9))
			switch m.Type {
			case TypeReplaced, TypeDeleted, TypeExecuted:
				assert.EqualValues(t, 20221212, m.Order/1e10, "a number begins with the day of the capture")
				assert.Zero(t, m.Quantity%100, "whole lots")
			case TypeShortState, TypeSystemEvent:
				assert.Equal(t, "DAY ", string(m.Group[:]))
			case TypeSeconds:
				assert.EqualValues(t, 16*3600, m.Seconds, "the day session's close")
			}
		}
		assert.Equal(t, types, got)
		assert.Equal(t, data, again, name)
	}
}
