package faultsim

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
)

const wireDelay = 100 * time.Microsecond

// weather is how the network treats one vendor for a while. Zero is perfectly.
type weather struct {
	lines       [2]lineWeather
	partitioned bool
	tcpDelay    time.Duration // at most, before each part of a reply
	tcpDeaths   float64       // the chance that a connection dies before each part
}

type lineWeather struct {
	loss, duplication float64
	lag, jitter       time.Duration
}

func (v *vendor) changeWeather() {
	v.weather = weather{}
	switch v.IntN(10) {
	case 0, 1:
		return
	case 2:
		v.weather.partitioned = true
		v.note("partition", v.name)
		return
	}
	for i := range v.weather.lines {
		v.weather.lines[i] = lineWeather{
			loss: oneOf(v.dice, 0, 0.02, 0.2, 0.6, 1), duplication: oneOf(v.dice, 0, 0, 0.2),
			lag:    oneOf(v.dice, 0, 0, 0, 5*time.Millisecond, 400*time.Millisecond, 3*time.Second),
			jitter: oneOf(v.dice, 0, 0, time.Millisecond, 30*time.Millisecond, time.Second),
		}
	}
	v.weather.tcpDelay, v.weather.tcpDeaths = oneOf(v.dice, 0, 20*time.Millisecond, 2*time.Second), oneOf(v.dice, 0, 0, 0.1, 0.5)
	v.note("weather", v.name, fmt.Sprintf("%v", v.weather))
}

func (w *world) multicast(group uint8, packet []byte) {
	packet = bytes.Clone(packet)
	for _, v := range w.vendors {
		if !v.takes[group] || v.overSoup || v.weather.partitioned {
			continue
		}
		for line, now := range v.weather.lines {
			for sent := !w.chance(now.loss); sent; sent = w.chance(now.duplication) {
				w.after(wireDelay+now.lag+w.between(0, now.jitter), func() { v.hear(group, feed.Line(line), packet) })
			}
		}
	}
}

var errRefused = errors.New("connection refused")

// connection carries one request and its reply.
type connection struct {
	*vendor
	request subscriber.Request
	host    *host
	server  *process
	reply
}

func (v *vendor) ask(request subscriber.Request) {
	c := &connection{vendor: v, request: request}
	c.later(func() {
		if c.host = v.venue.source(); c.host == nil {
			c.finish(subscriber.Result{Err: errRefused})
			return
		}
		c.server, c.reply = c.host.process, c.host.answer(request)
		c.later(c.carry)
	})
}

// later goes on after a delay, unless a partition silences the connection for good.
func (c *connection) later(do func()) {
	c.after(wireDelay+c.between(0, c.weather.tcpDelay), func() {
		if !c.weather.partitioned {
			do()
		}
	})
}

// carry delivers the next part of the reply.
func (c *connection) carry() {
	if c.chance(c.weather.tcpDeaths) || c.host.process != c.server && c.chance(0.5) {
		if c.result.Counts["dead connection"]++; c.chance(0.7) {
			c.finish(subscriber.Result{Err: subscriber.ErrCutShort})
		}
		return
	}
	for count := 1 + c.IntN(2*len(c.packets)+1); count > 0; count-- {
		if len(c.packets) == 0 {
			c.finish(c.outcome)
			return
		}
		c.digest(c.packets[0])
		if !c.machine.Reply(c.age(), c.request, c.packets[0]) {
			c.tick()
			return
		}
		c.packets = c.packets[1:]
	}
	c.tick()
	c.later(c.carry)
}

func (c *connection) finish(result subscriber.Result) {
	result.MayLag = len(c.venue.hosts()) > 1
	c.machine.Done(c.age(), c.request, result)
	c.tick()
}
