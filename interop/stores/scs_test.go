package stores

import (
	"testing"
	"time"

	"github.com/alexedwards/scs/redisstore"
	"github.com/gomodule/redigo/redis"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// scsStoreFollowsItsLink runs the one store that writes with MULTI, SET, PEXPIREAT and EXEC.
func (s *site) scsStoreFollowsItsLink(t *testing.T) {
	open := func(n *testcluster.Node) *redisstore.RedisStore {
		pool := &redis.Pool{Dial: func() (redis.Conn, error) { return redis.DialURL(n.RedisURL(testcluster.RootClient)) }}
		t.Cleanup(func() { pool.Close() })
		return redisstore.New(pool)
	}
	writer, reader, dsm := open(s.Nodes[0]), open(s.Nodes[1]), s.Nodes[2].Redis()
	expect := func(want string) {
		t.Helper()
		if got, _, err := reader.Find("token"); err != nil || string(got) != want {
			t.Fatalf("found %q, %v; want %q", got, err, want)
		}
	}
	link, expiry := dsm.Text("DSM.LOGIN", "scs"), time.Now().Add(time.Hour)

	testkit.NoError(t, writer.Commit("token", []byte(link), expiry))
	expect(link)
	testkit.NoError(t, writer.Commit("token", []byte(link), time.Now().Add(-time.Hour)))
	expect("")
	testkit.NoError(t, writer.Commit("token", []byte(link), expiry)) // an expiry in the past was a delete
	expect("")

	link = dsm.Text("DSM.JOIN", dsm.Do("DSM.INFO", link).Field("id"))
	testkit.NoError(t, writer.Commit("token", []byte(link), expiry))
	expect(link)
	dsm.Want(":1", "DSM.LOGOUT", link)
	testkit.NoError(t, writer.Commit("token", []byte(link+" late"), expiry))
	expect("")
}
