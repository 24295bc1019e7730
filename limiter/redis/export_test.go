package redis

var IsLight = isLight
