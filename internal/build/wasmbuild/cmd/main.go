// This command is the standard-Go half of build.sh.
package main

import (
	"flag"
	"log"

	"weir/internal/build/wasmbuild"
)

func main() {
	log.SetFlags(0)
	output := flag.String("o", "dist/weir.wasm", "where to write the module")
	flag.Parse()
	if err := wasmbuild.Weir.Build(*output); err != nil {
		log.Fatal(err)
	}
}
