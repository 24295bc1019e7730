package operate_test

import (
	"encoding/csv"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"weir/e2e/harness"
	"weir/internal/command/admin"
	"weir/internal/testbed/testserver"
)

func TestTheStrictPolicysQuotasAreExported(t *testing.T) {
	redis := testserver.Redis(t)
	envoy := harness.Borrow(t, harness.Options{
		Policy: harness.ReadFile(t, "policies/strict.json"), Store: harness.OnRedis(redis), JWT: true,
		Env: map[string]string{"WEIR_SECRET": "pepper", "WEIR_TIMEOUT": "5s"},
	})
	usage := []string{"usage", harness.Path(t, "policies/strict.json"), "--rule", "quota", "--redis", redis.Addr, "--env", "WEIR_SECRET=pepper"}

	// This is tried again if a new day begins in the middle of it.
	harness.Eventually(t, func() error {
		if err := redis.Client.FlushAll(t.Context()).Err(); err != nil {
			return err
		}
		envoy.Expect(t, harness.Request{Path: "/api/a", Token: harness.Token(t, harness.Claims{"sub": "ana", "tier": "paid"})}, 200, 200, 200)
		envoy.Expect(t, harness.Request{Path: "/api/a", Token: harness.Token(t, harness.Claims{"sub": "=1+1"})}, 200)

		ana := weir[[]admin.Use](t, append(usage, "ana", "--with", "claim:tier=paid")...)
		if len(ana) != 2 || ana[0].Limit != "100000/1d" || ana[0].Used != 3 || ana[1].Remaining != 999_997 {
			return fmt.Errorf("a paid user's use is %+v", ana)
		}
		other := weir[[]admin.Use](t, append(usage, "claim:sub==1+1")...)[0]

		export := exec.Command(harness.Command(t), append(usage, "--csv")...)
		export.Env = []string{}
		output, err := export.Output()
		if err != nil {
			return err
		}
		rows, err := csv.NewReader(strings.NewReader(string(output))).ReadAll()
		if err != nil {
			return err
		}
		var got []string
		for _, row := range rows[1:] {
			got = append(got, strings.Join(row[3:8], " "))
		}
		want := []string{
			ana[0].Key + " 100000/1d ok 3 99997", ana[0].Key + " 1000000/month ok 3 999997",
			other.Key + " 10000/1d ok 1 9999", other.Key + " 100000/month ok 1 99999",
		}
		if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) || !strings.HasPrefix(other.Key, "claim:sub=#") {
			return fmt.Errorf("the export has %q, want %q with hashed keys", got, want)
		}
		return nil
	})
}
