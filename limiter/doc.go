// Package limiter holds Weir's arithmetic and its decision over several rules.
//
// A [Record] is everything known about one key under one rule, and
// [Record.Apply] is a pure function of that record, an [Op] and the time. A
// [Store] makes each Apply atomic: package table does so with compare-and-swap,
// and package redis with a Lua port of the same function. A [Decision] puts a
// request's checks to a store and gives back what a refused request took.
//
// Nothing here reads a clock, and everything is counted in integers.
package limiter
