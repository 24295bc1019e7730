package main

import (
	"github.com/spf13/pflag"

	"weir/render"
)

// workloadFlags select Istio's proxies.
type workloadFlags struct {
	workload render.Workload
	routes   []string
}

func (f *workloadFlags) addTo(flags *pflag.FlagSet) {
	flags.StringVar(&f.workload.Namespace, "namespace", "", "the pods' namespace (default for a gateway: istio-system)")
	flags.StringToStringVar(&f.workload.Labels, "selector", nil, "the pods' labels, as `NAME=VALUE,...` (default for a gateway: istio=ingressgateway)")
	flags.BoolVar(&f.workload.Sidecar, "sidecar", false, "the pods have sidecars: limit what comes in to them")
	flags.StringArrayVar(&f.routes, "route", nil, "give a VirtualService's route rules of its own, as `NAME=FILE`; repeatable")
	flags.Lookup("selector").DefValue = ""
}
