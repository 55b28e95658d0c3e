package config

import (
	"cmp"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestReplicaSettingsMustSuitEachOther(t *testing.T) {
	const three = "replicas = ['127.0.0.1', '127.0.0.2', '127.0.0.3']\n"
	assert.NoError(t, mustLoad(t, three+"durability = 'replicated'").CheckReplicas())
	for text, want := range map[string]string{
		"durability = 'replicated'":                           "needs replicas",
		"replicas = ['127.0.0.1', '127.0.0.2']":               "lists 2: give 3 to 7",
		"replicas = ['127.0.0.1', '127.0.0.1', '127.0.0.3']":  "127.0.0.1 is there twice",
		"replicas = ['127.0.0.1:1', '127.0.0.2', '::1']":      "with no port",
		"replicas = ['127.0.0.1', '127.0.0.2', '192.0.2.10']": "192.0.2.10 is not on loopback",
		three + "durability = 'write'":                        "on a majority's disks",
		three + "[network]\nbind = '0.0.0.0'":                 "a replica is known by this address",
		three + "[network]\nport_offset = 7836":               "give at most 7835",
	} {
		c, err := load(t, text)
		assert.ErrorContains(t, cmp.Or(err, c.CheckReplicas()), want)
	}
}
