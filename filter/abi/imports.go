//go:build wasip1 && !tinygo.wasm

package abi

import "unsafe"

// Each pair is a function of the host, and the body of the SDK's declaration
// for it. Only those that Weir uses are here; the linker names any other.

//go:wasmimport env proxy_log
//go:noescape
func hostLog(level uint32, message unsafe.Pointer, messageSize uint32) uint32

//go:linkname proxyLog github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyLog
func proxyLog(level uint32, message *byte, messageSize int) uint32 {
	return hostLog(level, unsafe.Pointer(message), uint32(messageSize))
}

//go:wasmimport env proxy_send_local_response
//go:noescape
func hostSendLocalResponse(code uint32, details unsafe.Pointer, detailsSize uint32, body unsafe.Pointer, bodySize uint32, headers unsafe.Pointer, headersSize uint32, grpcStatus int32) uint32

//go:linkname sendLocalResponse github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxySendLocalResponse
func sendLocalResponse(code uint32, details *byte, detailsSize int, body *byte, bodySize int, headers *byte, headersSize int, grpcStatus int32) uint32 {
	if detailsSize == 0 { // The SDK never gives any, which leaves a hole in access logs.
		details, detailsSize = unsafe.StringData("weir"), len("weir")
	}
	return hostSendLocalResponse(code, unsafe.Pointer(details), uint32(detailsSize), unsafe.Pointer(body), uint32(bodySize), unsafe.Pointer(headers), uint32(headersSize), grpcStatus)
}

//go:wasmimport env proxy_get_shared_data
//go:noescape
func hostGetSharedData(key unsafe.Pointer, keySize uint32, address, size *uint32, cas *uint32) uint32

//go:linkname getSharedData github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyGetSharedData
func getSharedData(key *byte, keySize int, result **byte, size *int, cas *uint32) uint32 {
	expect(lent)
	status := hostGetSharedData(unsafe.Pointer(key), uint32(keySize), &reply.address, &reply.size, &reply.number)
	*result, *size = received()
	*cas = reply.number
	return status
}

//go:wasmimport env proxy_set_shared_data
//go:noescape
func hostSetSharedData(key unsafe.Pointer, keySize uint32, value unsafe.Pointer, valueSize uint32, cas uint32) uint32

//go:linkname setSharedData github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxySetSharedData
func setSharedData(key *byte, keySize int, value *byte, valueSize int, cas uint32) uint32 {
	return hostSetSharedData(unsafe.Pointer(key), uint32(keySize), unsafe.Pointer(value), uint32(valueSize), cas)
}

//go:wasmimport env proxy_register_shared_queue
//go:noescape
func hostRegisterSharedQueue(name unsafe.Pointer, nameSize uint32, id *uint32) uint32

//go:linkname registerSharedQueue github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyRegisterSharedQueue
func registerSharedQueue(name *byte, nameSize int, id *uint32) uint32 {
	status := hostRegisterSharedQueue(unsafe.Pointer(name), uint32(nameSize), &reply.number)
	*id = reply.number
	return status
}

//go:wasmimport env proxy_dequeue_shared_queue
//go:noescape
func hostDequeueSharedQueue(queue uint32, address, size *uint32) uint32

//go:linkname dequeueSharedQueue github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyDequeueSharedQueue
func dequeueSharedQueue(queue uint32, result **byte, size *int) uint32 {
	expect(lent)
	status := hostDequeueSharedQueue(queue, &reply.address, &reply.size)
	*result, *size = received()
	return status
}

//go:wasmimport env proxy_enqueue_shared_queue
//go:noescape
func hostEnqueueSharedQueue(queue uint32, item unsafe.Pointer, itemSize uint32) uint32

//go:linkname enqueueSharedQueue github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyEnqueueSharedQueue
func enqueueSharedQueue(queue uint32, item *byte, itemSize int) uint32 {
	return hostEnqueueSharedQueue(queue, unsafe.Pointer(item), uint32(itemSize))
}

//go:wasmimport env proxy_get_header_map_value
//go:noescape
func hostGetHeaderMapValue(kind uint32, key unsafe.Pointer, keySize uint32, address, size *uint32) uint32

//go:linkname getHeaderMapValue github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyGetHeaderMapValue
func getHeaderMapValue(kind uint32, key *byte, keySize int, result **byte, size *int) uint32 {
	expect(kept)
	status := hostGetHeaderMapValue(kind, unsafe.Pointer(key), uint32(keySize), &reply.address, &reply.size)
	*result, *size = received()
	return status
}

//go:wasmimport env proxy_get_header_map_pairs
//go:noescape
func hostGetHeaderMapPairs(kind uint32, address, size *uint32) uint32

//go:linkname getHeaderMapPairs github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyGetHeaderMapPairs
func getHeaderMapPairs(kind uint32, result **byte, size *int) uint32 {
	expect(kept)
	status := hostGetHeaderMapPairs(kind, &reply.address, &reply.size)
	*result, *size = received()
	return status
}

//go:wasmimport env proxy_replace_header_map_value
//go:noescape
func hostReplaceHeaderMapValue(kind uint32, key unsafe.Pointer, keySize uint32, value unsafe.Pointer, valueSize uint32) uint32

//go:linkname replaceHeaderMapValue github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyReplaceHeaderMapValue
func replaceHeaderMapValue(kind uint32, key *byte, keySize int, value *byte, valueSize int) uint32 {
	return hostReplaceHeaderMapValue(kind, unsafe.Pointer(key), uint32(keySize), unsafe.Pointer(value), uint32(valueSize))
}

//go:wasmimport env proxy_add_header_map_value
//go:noescape
func hostAddHeaderMapValue(kind uint32, key unsafe.Pointer, keySize uint32, value unsafe.Pointer, valueSize uint32) uint32

//go:linkname addHeaderMapValue github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyAddHeaderMapValue
func addHeaderMapValue(kind uint32, key *byte, keySize int, value *byte, valueSize int) uint32 {
	return hostAddHeaderMapValue(kind, unsafe.Pointer(key), uint32(keySize), unsafe.Pointer(value), uint32(valueSize))
}

//go:wasmimport env proxy_remove_header_map_value
//go:noescape
func hostRemoveHeaderMapValue(kind uint32, key unsafe.Pointer, keySize uint32) uint32

//go:linkname removeHeaderMapValue github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyRemoveHeaderMapValue
func removeHeaderMapValue(kind uint32, key *byte, keySize int) uint32 {
	return hostRemoveHeaderMapValue(kind, unsafe.Pointer(key), uint32(keySize))
}

//go:wasmimport env proxy_get_buffer_bytes
//go:noescape
func hostGetBufferBytes(kind uint32, start uint32, length uint32, address, size *uint32) uint32

//go:linkname getBufferBytes github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyGetBufferBytes
func getBufferBytes(kind uint32, start int, length int, result **byte, size *int) uint32 {
	expect(lifetimeOfBuffer(kind))
	status := hostGetBufferBytes(kind, uint32(start), uint32(length), &reply.address, &reply.size)
	*result, *size = received()
	return status
}

//go:wasmimport env proxy_set_buffer_bytes
//go:noescape
func hostSetBufferBytes(kind uint32, start uint32, length uint32, data unsafe.Pointer, dataSize uint32) uint32

//go:linkname setBufferBytes github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxySetBufferBytes
func setBufferBytes(kind uint32, start int, length int, data *byte, dataSize int) uint32 {
	return hostSetBufferBytes(kind, uint32(start), uint32(length), unsafe.Pointer(data), uint32(dataSize))
}

//go:wasmimport env proxy_continue_stream
//go:noescape
func hostContinueStream(kind uint32) uint32

//go:linkname continueStream github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyContinueStream
func continueStream(kind uint32) uint32 {
	return hostContinueStream(kind)
}

//go:wasmimport env proxy_close_stream
//go:noescape
func hostCloseStream(kind uint32) uint32

//go:linkname closeStream github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyCloseStream
func closeStream(kind uint32) uint32 {
	return hostCloseStream(kind)
}

//go:wasmimport env proxy_http_call
//go:noescape
func hostHttpCall(cluster unsafe.Pointer, clusterSize uint32, headers unsafe.Pointer, headersSize uint32, body unsafe.Pointer, bodySize uint32, trailers unsafe.Pointer, trailersSize uint32, timeout uint32, id *uint32) uint32

//go:linkname httpCall github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyHttpCall
func httpCall(cluster *byte, clusterSize int, headers *byte, headersSize int, body *byte, bodySize int, trailers *byte, trailersSize int, timeout uint32, id *uint32) uint32 {
	status := hostHttpCall(unsafe.Pointer(cluster), uint32(clusterSize), unsafe.Pointer(headers), uint32(headersSize), unsafe.Pointer(body), uint32(bodySize), unsafe.Pointer(trailers), uint32(trailersSize), timeout, &reply.number)
	*id = reply.number
	return status
}

//go:wasmimport env proxy_set_tick_period_milliseconds
//go:noescape
func hostSetTickPeriodMilliseconds(period uint32) uint32

//go:linkname setTickPeriodMilliseconds github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxySetTickPeriodMilliseconds
func setTickPeriodMilliseconds(period uint32) uint32 {
	return hostSetTickPeriodMilliseconds(period)
}

//go:wasmimport env proxy_set_effective_context
//go:noescape
func hostSetEffectiveContext(id uint32) uint32

//go:linkname setEffectiveContext github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxySetEffectiveContext
func setEffectiveContext(id uint32) uint32 {
	return hostSetEffectiveContext(id)
}

//go:wasmimport env proxy_done
//go:noescape
func hostDone() uint32

//go:linkname proxyDone github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyDone
func proxyDone() uint32 {
	return hostDone()
}

//go:wasmimport env proxy_define_metric
//go:noescape
func hostDefineMetric(kind uint32, name unsafe.Pointer, nameSize uint32, id *uint32) uint32

//go:linkname defineMetric github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyDefineMetric
func defineMetric(kind uint32, name *byte, nameSize int, id *uint32) uint32 {
	status := hostDefineMetric(kind, unsafe.Pointer(name), uint32(nameSize), &reply.number)
	*id = reply.number
	return status
}

//go:wasmimport env proxy_increment_metric
//go:noescape
func hostIncrementMetric(id uint32, amount int64) uint32

//go:linkname incrementMetric github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyIncrementMetric
func incrementMetric(id uint32, amount int64) uint32 {
	return hostIncrementMetric(id, amount)
}

//go:wasmimport env proxy_record_metric
//go:noescape
func hostRecordMetric(id uint32, value uint64) uint32

//go:linkname recordMetric github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyRecordMetric
func recordMetric(id uint32, value uint64) uint32 {
	return hostRecordMetric(id, value)
}

//go:wasmimport env proxy_get_property
//go:noescape
func hostGetProperty(path unsafe.Pointer, pathSize uint32, address, size *uint32) uint32

//go:linkname getProperty github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxyGetProperty
func getProperty(path *byte, pathSize int, result **byte, size *int) uint32 {
	expect(lent)
	status := hostGetProperty(unsafe.Pointer(path), uint32(pathSize), &reply.address, &reply.size)
	*result, *size = received()
	return status
}

//go:wasmimport env proxy_set_property
//go:noescape
func hostSetProperty(path unsafe.Pointer, pathSize uint32, value unsafe.Pointer, valueSize uint32) uint32

//go:linkname setProperty github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.ProxySetProperty
func setProperty(path *byte, pathSize int, value *byte, valueSize int) uint32 {
	return hostSetProperty(unsafe.Pointer(path), uint32(pathSize), unsafe.Pointer(value), uint32(valueSize))
}
