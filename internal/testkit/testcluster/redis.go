package testcluster

import "github.com/dsm-cluster/dsm/internal/testkit"

// Redis connects to the node's store as RootClient. The cluster needs Options.Redis.
func (n *Node) Redis() *testkit.Redis {
	n.cluster.t.Helper()
	return n.RedisAs(RootClient)
}

// RedisAs is Redis for another client whose secret is ClientSecret.
func (n *Node) RedisAs(client string) *testkit.Redis {
	n.cluster.t.Helper()
	conn := testkit.DialRedis(n.cluster.t, n.RedisAddress)
	conn.Want("+OK", "AUTH", client, ClientSecret)
	return conn
}

// RedisURL is what an application gives its session store to sign in as such a client.
func (n *Node) RedisURL(client string) string {
	return "redis://" + client + ":" + ClientSecret + "@" + n.RedisAddress
}
