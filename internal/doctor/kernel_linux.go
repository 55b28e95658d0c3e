package doctor

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// setting reads a number under /proc/sys/net/ipv4.
func setting(path string) (value int, known bool) {
	text, _ := os.ReadFile("/proc/sys/net/ipv4/" + path) // nothing is no number
	value, err := strconv.Atoi(strings.TrimSpace(string(text)))
	return value, err == nil
}

func (e *exam) checkMemberships() {
	needed := 2 * len(e.Groups)
	if limit, known := setting("igmp_max_memberships"); known && limit < needed {
		e.add(Note, "membership", "one socket", fmt.Sprintf("may join %d addresses: too few for a handler that takes all %d on one", limit, needed),
			fmt.Sprint("sysctl -w net.ipv4.igmp_max_memberships=", needed))
	}
}

// filteredPackets returns how many packets reverse-path filtering has dropped on the host.
func filteredPackets() int {
	text, _ := os.ReadFile("/proc/net/netstat") // without it, none are known of
	lines := strings.Split(string(text), "\n")
	for i := 0; i+1 < len(lines); i += 2 {
		if column, values := slices.Index(strings.Fields(lines[i]), "IPReversePathFilter"), strings.Fields(lines[i+1]); column >= 0 && column < len(values) {
			count, _ := strconv.Atoi(values[column])
			return count
		}
	}
	return 0
}

func (e *exam) checkReversePath(device *net.Interface, silent bool, dropped int) {
	const check = "reverse-path"
	all, _ := setting("conf/all/rp_filter")
	own, known := setting("conf/" + device.Name + "/rp_filter")
	fix := fmt.Sprintf("add a route to the feed's source through %s, or sysctl -w net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.%s.rp_filter=0",
		device.Name, strings.ReplaceAll(device.Name, ".", "/"))
	switch mode := max(all, own); {
	case !known:
		e.add(Note, check, device.Name, "the setting cannot be read", "")
	case mode == 0 || isLoopback(device):
		e.add(OK, check, device.Name, "nothing is filtered", "")
	case silent && dropped > 0:
		e.add(Fault, check, device.Name, fmt.Sprintf("rp_filter is %d, and dropped %d packets on this host while the line was silent", mode, dropped), fix)
	case silent:
		e.add(Note, check, device.Name, fmt.Sprintf("rp_filter is %d, but dropped nothing just now", mode), fix)
	default:
		e.add(OK, check, device.Name, fmt.Sprintf("rp_filter is %d, and lets the feed through", mode), "")
	}
}

// offload asks ethtool's interface one of its yes-or-no questions.
func offload(device string, question uint32) (on bool, err error) {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false, err
	}
	defer func() { _ = unix.Close(socket) }() // it carried nothing
	value := &struct{ question, answer uint32 }{question: question}
	request := struct {
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [24]byte // the rest of struct ifreq
	}{data: unsafe.Pointer(value)}
	copy(request.name[:unix.IFNAMSIZ-1], device)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(socket), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return false, errno
	}
	return value.answer != 0, nil
}

func (e *exam) checkOffloads(device *net.Interface) {
	before := len(e.findings)
	for _, feature := range []struct {
		question   uint32
		word, cost string
	}{
		{unix.ETHTOOL_GRXCSUM, "rx", "receive checksumming is off, so each packet costs more"},
		{unix.ETHTOOL_GGRO, "gro", "generic receive offload is off, so bursts are taken a packet at a time"},
		{unix.ETHTOOL_GTXCSUM, "tx", "send checksumming is off, so an exchange on this host may have to send a packet at a time"},
	} {
		on, err := offload(device.Name, feature.question)
		if err != nil {
			e.add(Note, "offload", device.Name, "the settings cannot be read: "+err.Error(), "")
			return
		}
		if !on {
			e.add(Note, "offload", device.Name, feature.cost, fmt.Sprintf("ethtool -K %s %s on", device.Name, feature.word))
		}
	}
	if len(e.findings) == before {
		e.add(OK, "offload", device.Name, "checksumming and receive offload are on", "")
	}
}
