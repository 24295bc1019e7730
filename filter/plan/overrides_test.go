package plan_test

import (
	"testing"

	"weir/filter/plan"
)

const tenants = `"limit": "9/m", "routes": {"/export": 1},
	"override": {"by": "query:org", "values": {"big": "50/m", "bigger": "70/m", "small": "2/m", "own": "unlimited"}}`

func TestOverrideReplacesTheWholeLimit(t *testing.T) {
	f := withRule(t, tenants)
	f.wantLimits(send("GET /export?org=other"), "1/1m")
	f.wantLimits(send("GET /export?org=big"), "50/1m")
	f.wantLimits(send("GET /?org=own"))
}

func TestClientCannotBorrowALooserOverride(t *testing.T) {
	f := withRule(t, tenants)
	f.wantLimits(send("GET /?org=bigger&org=big"), "50/1m")
	f.wantLimits(send("GET /?org=own&org=other"), "9/1m")
	f.wantLimits(send("GET /?org=other&org=small"), "2/1m")
	withRule(t, tenants+`, "key": "query:org"`).wantLimits(send("GET /?org=big&org=other"), "50/1m", "9/1m")
}

func TestLimitFromWinsUnlessItIsUnusable(t *testing.T) {
	f := withRule(t, tenants+`, "limit_from": "query:limit"`)
	f.wantLimits(send("GET /?org=big&limit=4/h"), "4/1h")
	for _, query := range []string{"limit=x", "limit=0/m", "limit=4/h&limit=5/h"} {
		f.wantLimits(send("GET /?org=big&"+query), "50/1m")
	}
}

func TestOverrideAtRunTimeComesBeforeThePolicys(t *testing.T) {
	f, big, bad := withRule(t, tenants), send("GET /?org=big"), 0
	overrides := &plan.Overrides{Policy: f.planner.Policy, OnBadEntry: func(string, error) { bad++ }}
	f.planner.Overrides = overrides
	overrides.Set("query:org", "big", "6")
	f.wantLimits(big, "6/1m")

	overrides.Restart()
	overrides.Set("query:org", "big", "7/h")
	f.wantLimits(big, "6/1m")
	overrides.CaughtUp()
	f.wantLimits(big, "7/1h")

	for _, limit := range []string{"", "many"} {
		overrides.Set("query:org", "big", "6")
		overrides.Set("query:org", "big", limit)
		f.wantLimits(big, "50/1m")
	}
	if bad != 1 {
		t.Errorf("%d entries were reported as bad, want 1", bad)
	}
}
