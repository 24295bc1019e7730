package redis_test

import (
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"weir/internal/testbed/testserver"
	"weir/limiter/redis"
)

// Servers such as Dragonfly run scripts in Lua 5.4, which has integers and writes a whole float as "1.0".
func TestLua54AgreesWithGo(t *testing.T) {
	interpreter := testserver.Binary(t, "lua5.4", "lua5.4")
	mock, err := os.ReadFile("testdata/mock.lua")
	if err != nil {
		t.Fatal(err)
	}
	prelude := fmt.Sprintf("%s\nlocal function script()\n%s\nend\n", mock, redis.RecordScript("").Source)
	rapid.Check(t, func(t *rapid.T) {
		var program strings.Builder
		program.WriteString(prelude)
		steps := drawTimeline(t)
		for _, s := range steps {
			fmt.Fprintf(&program, "run(script, %d, '%x')\n", s.now, redis.AppendOp(nil, &s.op, 1))
		}
		cmd := exec.Command(interpreter, "-")
		cmd.Stdin = strings.NewReader(program.String())
		output, err := cmd.CombinedOutput()
		replies := strings.Fields(string(output))
		if err != nil || len(replies) != len(steps) {
			t.Fatalf("%v: %s", err, output)
		}
		for i, s := range steps {
			reply, _ := hex.DecodeString(replies[i]) // The check fails on a short reply.
			s.check(t, reply)
		}
	})
}
