// This command packs what `make build` left in dist/ into a release, from the repository's root. It needs no Docker.
//
//	release -version V             writes the archive and the OCI image to dist/
//	release -version V -push REF   pushes the image to a registry
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"runtime"
)

const (
	moduleFile = "dist/weir.wasm"
	imageDir   = "dist/image"
)

func main() {
	log.SetFlags(0)
	version := flag.String("version", "dev", "the release's version")
	push := flag.String("push", "", "push the image to this `reference`, such as registry.example.com/weir:v1, and write nothing")
	flag.Parse()
	if err := run(*version, *push); err != nil {
		log.Fatal(err)
	}
}

func run(version, pushTo string) error {
	module, err := os.ReadFile(moduleFile)
	if err != nil {
		return err
	}
	image, err := newImage(module, version)
	if err != nil {
		return err
	}
	digest, err := image.Digest()
	if err != nil {
		return err
	}
	if pushTo != "" {
		if err := pushImage(image, pushTo); err != nil {
			return err
		}
		fmt.Printf("Pushed. Render with: --wasm oci://%s --sha256 %s\n", pushTo, digest.Hex)
		return nil
	}

	if err := writeImage(image, imageDir, version); err != nil {
		return err
	}
	archive, err := writeArchive("dist", fmt.Sprintf("weir-%s-%s-%s", version, runtime.GOOS, runtime.GOARCH))
	if err != nil {
		return err
	}
	fmt.Printf("%s\n%s (%s)\n", archive, imageDir, digest)
	return nil
}
