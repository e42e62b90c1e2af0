package resp_test

import (
	"fmt"
	"io"
	"net"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// linkedValue stores a value of 500 bytes, and returns a GET of it and the size of the reply.
func linkedValue(r *testkit.Redis) (get string, replySize int) {
	value := fmt.Sprintf("%-500s", r.Text("DSM.LOGIN", "alice"))
	r.Want("+OK", "SET", "cookie", value, "EX", "3000")
	r.Want("$"+value, "GET", "cookie")
	_ = r.Conn.SetDeadline(time.Time{})
	return testkit.RedisCommand("GET", "cookie"), len("$500\r\n\r\n") + len(value)
}

func exchange(t testing.TB, conn net.Conn, request, reply []byte) {
	if _, err := conn.Write(request); err != nil {
		t.Fatal(err)
	}
	if _, err := io.ReadFull(conn, reply); err != nil {
		t.Fatal(err)
	}
}

// The node's background work allocates too, so this takes the best of many short rounds.
func TestAGETAllocatesNothing(t *testing.T) {
	if build, ok := debug.ReadBuildInfo(); ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector makes pools drop what they are given")
	}
	r := startNode(t, "").Redis()
	get, size := linkedValue(r)
	for _, depth := range []int{1, 16} {
		request, reply := []byte(strings.Repeat(get, depth)), make([]byte, depth*size)
		testkit.Eventually(t, func() error {
			if allocations := testing.AllocsPerRun(20, func() { exchange(t, r.Conn, request, reply) }); allocations > 0 {
				return fmt.Errorf("%d pipelined GETs allocate %v times", depth, allocations)
			}
			return nil
		})
	}
}

func BenchmarkGET(b *testing.B) {
	r := startNode(b, "").Redis()
	get, size := linkedValue(r)
	for _, depth := range []int{1, 16} {
		b.Run(fmt.Sprint("pipelined=", depth), func(b *testing.B) {
			request, reply := []byte(strings.Repeat(get, depth)), make([]byte, depth*size)
			for b.Loop() {
				exchange(b, r.Conn, request, reply)
			}
		})
	}
}

// BenchmarkConnectAndGET is what PHP does for each request.
func BenchmarkConnectAndGET(b *testing.B) {
	node := startNode(b, "")
	get, size := linkedValue(node.Redis())
	request := []byte(testkit.RedisCommand("AUTH", testcluster.RootClient, testcluster.ClientSecret) + get)
	reply := make([]byte, len("+OK\r\n")+size)
	for b.Loop() {
		conn, err := net.Dial("tcp", node.RedisAddress)
		testkit.NoError(b, err)
		exchange(b, conn, request, reply)
		testkit.NoError(b, conn.(*net.TCPConn).SetLinger(0)) // or the ports run out
		conn.Close()
	}
}
