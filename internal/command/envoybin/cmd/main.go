// This command prints the path of the Envoy that Weir's demos and tests use, downloading it if it must.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"

	"weir/internal/command/envoybin"
)

func main() {
	log.SetFlags(0)
	oldest := flag.Bool("oldest", false, "find the oldest supported release, not the newest")
	flag.Parse()
	version := envoybin.Newest
	if *oldest {
		version = envoybin.Oldest
	}
	path, err := envoybin.Find(context.Background(), version, os.Stderr)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(path)
}
