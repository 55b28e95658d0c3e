package multicast

import (
	"errors"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

const (
	floodPerSecond = 200_000
	floodWindow    = 10 * time.Millisecond // over which the rate is judged
	floodRound     = 500 * time.Microsecond
	// floodBufferBytes holds what a line brings to one socket between two rounds.
	floodBufferBytes = 1 << 20
)

// flood is the state of reading in rounds. Whoever delivers a datagram pays for telling epoll and
// for waking the receiver, so at a high rate the sockets leave epoll and are asked at a steady pace.
type flood struct {
	smallBuffers bool
	on           bool
	since        time.Time
	datagrams    int // since then
	roundAt      time.Time
	behind       bool // the last round left datagrams in a socket
}

// judge reports whether there is a flood.
func (f *flood) judge(now time.Time) bool {
	took := now.Sub(f.since)
	if took < floodWindow {
		return f.on
	}
	rate := float64(f.datagrams) / took.Seconds()
	f.since, f.datagrams = now, 0
	return rate > floodPerSecond
}

// await is wait, by rounds for as long as there is a flood.
func (s *epollSockets) await(timeout time.Duration) (ready int, err error) {
	if s.busyPoll || s.flood.smallBuffers {
		return s.wait(timeout)
	}
	for start := time.Now(); ; {
		now := time.Now()
		if err := s.setFlood(s.flood.judge(now)); err != nil {
			return 0, err
		}
		left := max(timeout, 0) - now.Sub(start)
		if !s.flood.on {
			return s.wait(left)
		}
		if ready, err = s.round(left); ready > 0 || err != nil || left <= 0 {
			return ready, err
		}
	}
}

// setFlood takes the members out of epoll, or puts them back.
func (s *epollSockets) setFlood(on bool) error {
	if on == s.flood.on {
		return nil
	}
	operation := unix.EPOLL_CTL_ADD
	if on {
		operation = unix.EPOLL_CTL_DEL
	}
	s.flood.on = true // for as long as any member is out
	for member, fd := range s.members {
		if err := s.control(operation, fd, member); err != nil && !errors.Is(err, unix.EEXIST) && !errors.Is(err, unix.ENOENT) {
			return err
		}
	}
	s.flood.on = on
	return nil
}

// round sleeps until the next round is due, a wakeup or the timeout, and then fills events.
func (s *epollSockets) round(timeout time.Duration) (ready int, err error) {
	if !s.flood.behind && timeout > 0 {
		runtime.Gosched() // as in wait
		if nap := min(timeout, floodRound-time.Since(s.flood.roundAt)); nap > 0 {
			if err := poll(s.polls[:1], nap); err != nil {
				return 0, err
			}
		}
	}
	s.flood.roundAt, s.flood.behind = time.Now(), false
	if err := poll(s.polls, 0); err != nil {
		return 0, err
	}
	for i := range s.polls {
		if s.polls[i].Revents != 0 {
			s.events[ready].Fd = int32(wakeEvent + i)
			ready++
		}
	}
	return ready, nil
}

func poll(fds []unix.PollFd, timeout time.Duration) error {
	limit := unix.NsecToTimespec(int64(timeout))
	if _, err := unix.Ppoll(fds, &limit, nil); err != nil && !errors.Is(err, unix.EINTR) {
		return os.NewSyscallError("ppoll", err)
	}
	return nil
}
