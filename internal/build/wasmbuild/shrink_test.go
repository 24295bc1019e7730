package wasmbuild

import (
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestFoldAddresses(t *testing.T) {
	address := func(offset ...byte) []instruction {
		return []instruction{{opLocalGet, 1}, {opExtend}, append(instruction{opI64Const}, offset...), {opI64Add}, {opWrap}}
	}
	sum := []instruction{{opLocalGet, 2}, {opI64Const, 1}, {opI64Add}}
	for name, tt := range map[string]struct{ code, want []instruction }{
		"a store takes the offset": {
			slices.Concat(address(0x80, 1), sum, []instruction{{opI64Store, 3, 8}}),
			slices.Concat([]instruction{{opLocalGet, 1}}, sum, []instruction{{opI64Store, 3, 0x88, 1}}),
		},
		"a load's low half":         {[]instruction{{opI64Load, 3, 16}, {opWrap}}, []instruction{{opI32Load, 2, 16}}},
		"a negative offset stays":   {code: slices.Concat(address(0x78), sum, []instruction{{opI64Store, 3, 0}})},
		"a stored address stays":    {code: slices.Concat(address(8), []instruction{{opI32Store, 2, 0}})},
		"a passed address stays":    {code: slices.Concat(address(8), sum, []instruction{{opCall, 9}, {opI64Store, 3, 0}})},
		"another's store is no use": {code: slices.Concat(address(8), sum, sum, []instruction{{opI64Store, 3, 0}})},
	} {
		if tt.want == nil {
			tt.want = tt.code
		}
		if got := foldAddresses(slices.Clone(tt.code)); !reflect.DeepEqual(got, tt.want) {
			t.Errorf("%s: got %x, want %x", name, got, tt.want)
		}
	}
}

// Every other test runs the shrunk module, and so checks that it still works.
func TestShrinkStillFindsTheCompilersHabits(t *testing.T) {
	linked, err := os.ReadFile(strings.TrimSuffix(Custom(t, "./internal/build/wasmbuild/testdata/timer"), ".wasm") + ".linked")
	if err != nil {
		t.Fatal(err)
	}
	if shrunk, err := Shrink(linked); err != nil || len(shrunk) > len(linked)*95/100 {
		t.Errorf("%d bytes became %d: %v", len(linked), len(shrunk), err)
	}
}
