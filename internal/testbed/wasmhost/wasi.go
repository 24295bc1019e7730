package wasmhost

import (
	"fmt"
	"strings"
	"time"
)

const (
	errnoBadFile        status = 8
	errnoNoEntry        status = 44
	errnoNotImplemented status = 52
)

// wasiABI is the part of WASI that Envoy 1.36 has. A module that imports more does not load there, nor here.
var wasiABI = map[string]hostFunction{
	"clock_time_get":      (*worker).clockTime,
	"environ_get":         (*worker).environ,
	"environ_sizes_get":   (*worker).environSizes,
	"fd_write":            (*worker).writeToLog,
	"args_get":            always(statusOK),
	"fd_close":            always(statusOK),
	"fd_fdstat_get":       always(errnoBadFile),
	"fd_fdstat_set_flags": always(errnoNotImplemented),
	"fd_prestat_dir_name": always(errnoNotImplemented),
	"fd_prestat_get":      always(errnoBadFile),
	"fd_read":             always(errnoNotImplemented),
	"fd_seek":             always(errnoNotImplemented),
	"path_open":           always(errnoNoEntry),
	"poll_oneoff":         always(errnoNotImplemented),
	"sched_yield":         always(statusOK),

	"args_sizes_get": func(w *worker, a []uint64) status {
		w.putUint32(a[0], 0)
		w.putUint32(a[1], 0)
		return statusOK
	},
	"random_get": func(w *worker, a []uint64) status {
		_, _ = w.proxy.random.Read(w.view(a[0], a[1])) // It never fails.
		return statusOK
	},
	"proc_exit": func(_ *worker, a []uint64) status {
		panic(fmt.Errorf("the module exited with code %d", uint32(a[0])))
	},
}

func always(result status) hostFunction {
	return func(*worker, []uint64) status { return result }
}

var processStart = time.Now()

// clockTime gives the proxy's clock as the time of day. The monotonic clock is the real one,
// because the Go runtime paces its collector by it.
func (w *worker) clockTime(a []uint64) status {
	const realtime = 0
	nanoseconds := int64(time.Since(processStart))
	if uint32(a[0]) == realtime {
		nanoseconds = w.proxy.now.UnixNano()
	}
	w.putUint64(a[2], uint64(nanoseconds))
	return statusOK
}

func (w *worker) environSizes(a []uint64) status {
	size := 0
	for _, entry := range w.proxy.env {
		size += len(entry) + 1
	}
	w.putUint32(a[0], uint32(len(w.proxy.env)))
	w.putUint32(a[1], uint32(size))
	return statusOK
}

func (w *worker) environ(a []uint64) status {
	pointers, next := a[0], a[1]
	for i, entry := range w.proxy.env {
		w.putUint32(pointers+4*uint64(i), uint32(next))
		next += uint64(copy(w.view(next, uint64(len(entry)+1)), entry+"\x00"))
	}
	return statusOK
}

// writeToLog keeps what the runtime prints, which is the story of a panic.
func (w *worker) writeToLog(a []uint64) status {
	var text strings.Builder
	for i := range uint64(uint32(a[2])) {
		vector := a[1] + 8*i
		text.Write(w.view(w.getUint32(vector), w.getUint32(vector+4)))
	}
	w.proxy.logs = append(w.proxy.logs, LogLine{Error, strings.TrimSuffix(text.String(), "\n")})
	w.putUint32(a[3], uint32(text.Len()))
	return statusOK
}
