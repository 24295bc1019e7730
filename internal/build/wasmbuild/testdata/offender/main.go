// This package breaks each rule for the module's source once.
package main

import (
	"encoding/json"
	"fmt"
	"os"
	"time"

	_ "github.com/cespare/xxhash/v2"
	_ "github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/types"
)

func main() {
	go main()
	time.Sleep(time.Second)
	_ = json.Valid(nil)
	fmt.Println(os.Stdout)
}
