// This command runs the Makefile's demos, from the repository's root.
//
//	demo run [-policy FILE]         one proxy; without a policy, envoy.yaml as it is
//	demo run-redis [-policy FILE]   two proxies, the Redis that they share, and the console
//	demo token [-claims JSON]       a token that a demo with a policy accepts
//	demo envoy.yaml                 the content of envoy.yaml
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"weir/internal/testbed/tokens"
)

// keyFile contains the key that signs demo tokens. Each checkout makes its own, so no published key is ever trusted.
const keyFile = ".cache/demo-key"

func main() {
	log.SetFlags(0)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, os.Args[1:])
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, args []string) error {
	usage := errors.New("usage: demo run|run-redis|token|envoy.yaml [flags]")
	if len(args) == 0 {
		return usage
	}
	flags := flag.NewFlagSet("demo", flag.ExitOnError)
	policyFile := flags.String("policy", "", "a policy to run in place of the built-in one")
	ports := flags.String("ports", "10000,9901,10001,9902", "the listener's and the admin port of each proxy")
	claims := flags.String("claims", "", "the token's claims, as a JSON object")
	_ = flags.Parse(args[1:]) // exits on error

	d := demo{policyFile: *policyFile, ports: strings.Split(*ports, ",")}
	switch args[0] {
	case "run":
		return d.runOne(ctx)
	case "run-redis":
		return d.runFleet(ctx)
	case "token":
		return printToken(*claims)
	case "envoy.yaml":
		config, err := envoyYAML()
		fmt.Printf("%s", config)
		return err
	}
	return usage
}

func printToken(claimsJSON string) error {
	claims := tokens.Claims{"sub": "demo-user"}
	if claimsJSON != "" {
		if err := json.Unmarshal([]byte(claimsJSON), &claims); err != nil {
			return fmt.Errorf(`CLAIMS: want a JSON object such as {"role": "admin"}: %w`, err)
		}
	}
	issuer, err := tokens.LoadIssuer(keyFile)
	if err != nil {
		return err
	}
	token, err := issuer.Sign(claims)
	if err == nil {
		fmt.Println(token)
	}
	return err
}
