package limiter

// FreeReservations gives back every attempt and slot that is reserved, and reports whether there was any.
// It is for a record that has outlived the only proxy that could have settled them.
func (r *Record) FreeReservations() (freed bool) {
	freed = !r.reservations.isEmpty()
	r.reservations.clear()
	r.reservationsExpire = 0
	return freed
}
