package admin

// A BadValueError says that a value from the operator cannot be used. Any other error comes from the store.
type BadValueError struct{ Err error }

func (e BadValueError) Error() string { return e.Err.Error() }
func (e BadValueError) Unwrap() error { return e.Err }
