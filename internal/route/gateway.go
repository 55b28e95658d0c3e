package route

import (
	"context"
	"time"

	"github.com/kehai/kehai/tcp/gateway"
)

// gatewaySilence is how long one of several gateways may be silent. Each sends a heartbeat every second.
const gatewaySilence = 2500 * time.Millisecond

// Leader is the replica that takes logins.
type Leader struct {
	Address  string
	Sessions []gateway.Session
	Login    gateway.Login // as it was given, but less patient if there is another replica to go to
}

// FindLeader finds it among gateways' addresses by an inquiry, which disturbs no other login.
func FindLeader(ctx context.Context, gateways *Replicas[string], login gateway.Login) (Leader, error) {
	if gateways.Several() {
		login.IdleTimeout = gatewaySilence
	}
	return First(ctx, gateways, func(ctx context.Context, address string) (Leader, error) {
		sessions, err := gateway.Sessions(ctx, address, login)
		return Leader{address, sessions, login}, err
	})
}

// Gateways returns the address of each replica's gateway.
func (p *Part) Gateways() (addresses []string) {
	for _, server := range p.Servers() {
		addresses = append(addresses, server.Orders)
	}
	return addresses
}
