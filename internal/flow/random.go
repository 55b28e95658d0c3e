package flow

import "math/bits"

// All chance is worked in whole numbers, so that every machine makes the same flow.

func (g *Generator) below(n uint64) uint64 {
	high, _ := bits.Mul64(g.random.Uint64(), n)
	return high
}

// dice is one random number, spent on several small choices.
type dice uint64

func (g *Generator) dice() dice { return dice(g.random.Uint64()) }

// roll returns a number below n, and uses up as many of the 64 bits as n has.
func (d *dice) roll(n int) int {
	high, low := bits.Mul64(uint64(*d), uint64(n))
	*d = dice(low)
	return int(high)
}

// nearZero returns a number below n that is most often small.
func (d *dice) nearZero(n int) int {
	const steps = 256
	x := d.roll(steps)
	return n * x * x * x / (steps * steps * steps)
}

// orderUnits holds the sizes of orders in trading units, each as often as it is likely.
var orderUnits = [32]uint32{
	1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1,
	1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 5, 5, 8, 10, 20, 50,
}

// picker picks indexes by weight in constant time, by Walker's alias method.
type picker []struct {
	keep  uint32 // out of 1<<32
	alias uint32
}

func newPicker(weights []uint64) picker {
	const full = 1 << 32
	var total uint64
	for _, weight := range weights {
		total += weight
	}
	p, shares := make(picker, len(weights)), make([]uint64, len(weights))
	var light, heavy []uint32
	file := func(i uint32) {
		if shares[i] < full {
			light = append(light, i)
		} else {
			heavy = append(heavy, i)
		}
	}
	for i, weight := range weights {
		high, low := bits.Mul64(weight*uint64(len(weights)), full)
		shares[i], _ = bits.Div64(high, low, total)
		p[i].alias = uint32(i)
		file(uint32(i))
	}
	for len(light) > 0 && len(heavy) > 0 {
		small, large := light[len(light)-1], heavy[len(heavy)-1]
		light, heavy = light[:len(light)-1], heavy[:len(heavy)-1]
		p[small].keep, p[small].alias = uint32(shares[small]), large
		shares[large] -= full - shares[small]
		file(large)
	}
	return p
}

func (p picker) pick(d dice) uint32 {
	i := d.roll(len(p))
	if uint32(d>>32) < p[i].keep {
		return uint32(i)
	}
	return p[i].alias
}
