// This command does the work of build.sh: it builds the module with standard Go, or checks one that TinyGo built.
package main

import (
	"flag"
	"log"
	"os"

	"weir/internal/build/wasmbuild"
)

func main() {
	log.SetFlags(0)
	output := flag.String("o", "dist/weir.wasm", "where to write the module")
	built := flag.String("check", "", "build nothing, and check the allocator of the module in this `file`")
	flag.Parse()
	if *built != "" {
		check(*built)
	} else if err := wasmbuild.Weir.Build(*output); err != nil {
		log.Fatal(err)
	}
}

func check(path string) {
	module, err := os.ReadFile(path)
	if err != nil {
		log.Fatal(err)
	}
	if err := wasmbuild.CheckAllocator(module); err != nil {
		log.Fatalf("%s: %v", path, err)
	}
}
