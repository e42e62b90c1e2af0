package resp_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/sessions"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func startNode(t testing.TB, config string) *testcluster.Node {
	return testcluster.Start(t, testcluster.Options{Voters: 1, Redis: true, Config: config}).Nodes[0]
}

// readScript returns the commands of a file in testdata, and their replies.
func readScript(t *testing.T, file string) (commands, replies []string) {
	text, err := os.ReadFile(file)
	testkit.NoError(t, err)
	for line := range strings.Lines(string(text)) {
		if command, reply, ok := strings.Cut(strings.TrimSpace(line), " => "); ok {
			commands, replies = append(commands, command+"\r\n"), append(replies, reply)
		}
	}
	return commands, replies
}

// Each script runs twice: a command at a time, and as one pipeline.
func TestRepliesAreThoseOfRedis(t *testing.T) {
	t.Parallel()
	files, _ := filepath.Glob("testdata/*.txt")
	if len(files) == 0 {
		t.Fatal("no scripts")
	}
	var clients []string
	for i := range 2 * len(files) {
		clients = append(clients, fmt.Sprintf("{id: c%d, scopes: [session/store]}", i))
	}
	node := startNode(t, "realms: {default: {clients: ["+strings.Join(clients, ", ")+"]}}")
	for i := range clients {
		file, pipelined := files[i/2], i%2 == 1
		commands, replies := readScript(t, file)
		r := node.RedisAs(fmt.Sprint("c", i))
		if pipelined {
			testkit.NoError(t, r.Send(strings.Join(commands, "")))
		}
		for j, command := range commands {
			if !pipelined {
				testkit.NoError(t, r.Send(command))
			}
			if reply, err := r.Receive(); err != nil || !reply.Is(replies[j]) {
				t.Errorf("%s, pipelined %v: %q gives %q, %v; want %q", file, pipelined, command, reply, err, replies[j])
			}
		}
	}
}

func TestTheStore(t *testing.T) {
	t.Parallel()
	node := startNode(t, "")
	for _, test := range []func(*testing.T, *testkit.Redis){
		aNullHasTheFormOfItsProtocol, theLargestKeyAndValueAreKept, whatIsTooLargeIsDeniedOnAnOpenConnection, aLongPipelineKeepsItsOrder,
		aTransactionIsBounded, unknownCommandsGetAHintAndNoEcho, stockClientsCanConnect, aProtocolErrorEndsTheConnection,
	} {
		t.Run(testkit.NameOf(test), func(t *testing.T) {
			r := testkit.DialRedis(t, node.RedisAddress)
			r.Want("+OK", "AUTH", testcluster.RootClient, testcluster.ClientSecret)
			test(t, r)
		})
	}
}

func aNullHasTheFormOfItsProtocol(t *testing.T, r *testkit.Redis) {
	for version, want := range map[string]string{"2": "$-1\r\n", "3": "_\r\n"} {
		r.Do("HELLO", version)
		testkit.NoError(t, r.Send("GET nothing\r\n"))
		got := make([]byte, len(want))
		if _, err := io.ReadFull(r.Conn, got); string(got) != want {
			t.Fatalf("RESP%s: got %q, %v", version, got, err)
		}
	}
}

func theLargestKeyAndValueAreKept(t *testing.T, r *testkit.Redis) {
	key, value := strings.Repeat("k", sessions.MaxStoreKey), strings.Repeat("\r\n", sessions.MaxStoreValue/2)
	r.Want("+OK", "SET", key, value, "EX", "1000")
	testkit.NoError(t, r.Send(strings.Repeat(testkit.RedisCommand("GET", key), 20)))
	r.WantNext(slices.Repeat([]string{"$" + value}, 20)...)
	r.Want(":1", append(append([]string{"DEL"}, make([]string, sessions.MaxSteps-1)...), key)...)
}

func whatIsTooLargeIsDeniedOnAnOpenConnection(_ *testing.T, r *testkit.Redis) {
	r.Want("+OK", "SET", "large", "before")
	r.Want("-DENIED the key has 1025 bytes...", "GET", strings.Repeat("k", sessions.MaxStoreKey+1))
	r.Want("-DENIED the value has 262145 bytes...", "SET", "large", strings.Repeat("v", sessions.MaxStoreValue+1))
	r.Want("-DENIED the command is too large...", "SET", "large", strings.Repeat("DEL large\r\n", 300_000))
	r.Want("-DENIED the command is too large...", append([]string{"DEL", "large"}, make([]string, sessions.MaxSteps)...)...)
	r.Want("$before", "GET", "large")
}

func aLongPipelineKeepsItsOrder(t *testing.T, r *testkit.Redis) {
	var commands strings.Builder
	var wants []string
	for i := range 1000 {
		key, value := fmt.Sprint("run", i%7), strconv.Itoa(i)
		commands.WriteString(testkit.RedisCommand("SET", key, value))
		wants = append(wants, "+OK")
		if i%300 == 299 {
			commands.WriteString(testkit.RedisCommand("GET", key) + "NONSENSE\r\n" + testkit.RedisCommand("DEL", key))
			wants = append(wants, "$"+value, "-ERR unknown command...", ":1")
		}
	}
	testkit.NoError(t, r.Send(commands.String()))
	r.WantNext(wants...)
	r.Want("$999", "GET", "run5")
}

func aTransactionIsBounded(t *testing.T, r *testkit.Redis) {
	large := testkit.RedisCommand("SET", "multi", strings.Repeat("v", sessions.MaxStoreValue))
	for _, c := range []struct {
		command string
		fit     int
	}{
		{"GET another\r\n", 0}, {"DEL multi another\r\n", 0}, {"SELECT 1\r\n", 0}, {"DSM.LOGIN alice\r\n", 0},
		{"GET multi\r\n", sessions.MaxSteps - 1}, {large, 1}, {"SET multi " + strings.Repeat("x ", 2000) + "\r\n", 0},
	} {
		r.Want("+OK", "MULTI")
		r.Want("+QUEUED", "SET", "multi", "v")
		testkit.NoError(t, r.Send(strings.Repeat(c.command, c.fit+1)))
		r.WantNext(append(slices.Repeat([]string{"+QUEUED"}, c.fit), "-DENIED ...")...)
		r.Want("-EXECABORT ...", "EXEC")
		r.Want("nil", "GET", "multi")
	}
}

func unknownCommandsGetAHintAndNoEcho(t *testing.T, r *testkit.Redis) {
	for name, hint := range map[string]string{
		"hgetall": "no hashes", "EVALSHA": "no Lua", "SCAN": "cannot list", "LPUSH": "queues", "DSM.LOGOFF": "DSM.LOGOUT",
		"unknown": "session stores", "cookie-1234\r\n+OK": "'...'",
	} {
		if text := r.Want("-ERR unknown command '...", name, "cookie").Text; !strings.Contains(text, hint) || strings.Contains(text, "cookie") {
			t.Errorf("%q gives %q", name, text)
		}
	}
	r.Want("+PONG", "PING")
}

func stockClientsCanConnect(t *testing.T, r *testkit.Redis) {
	r.Want("+OK", "CLIENT", "SETINFO", "LIB-NAME", "redis-py")
	r.Want("-ERR unknown command...", "CONFIG", "GET", "databases")
	r.Want("-ERR unknown command...", "SENTINEL", "MASTERS")
	r.Want("-ERR unknown command...", "CLUSTER", "NODES")
	info := r.Text("INFO")
	for _, line := range []string{"redis_version:7.0.0", "redis_mode:standalone", "loading:0", "role:master", "cluster_enabled:0"} {
		if !strings.Contains(info, "\n"+line+"\r\n") {
			t.Errorf("INFO lacks %s: %q", line, info)
		}
	}
	id := r.Want(":...", "CLIENT", "ID").Text
	r.Want("{$server $redis $version $7.0.0 $proto :3 $id :"+id+" $mode $standalone $role $master $modules []}", "HELLO", "3")
	r.Want("+OK", "QUIT")
	wantClosed(t, r)
}

func aProtocolErrorEndsTheConnection(t *testing.T, r *testkit.Redis) {
	testkit.NoError(t, r.Send("SET sound 1\r\n*1\r\n\nPING\r\n"))
	r.WantNext("+OK", "-ERR Protocol error: expected '$', got ' '")
	wantClosed(t, r)
}
