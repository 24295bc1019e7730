package filter

// A sharedFlag is a state that the workers share, so that only the first logs a change.
type sharedFlag struct {
	host Host
	name string
}

func (f sharedFlag) read() (on bool, version uint32, err error) {
	value, version, err := f.host.Get(f.name)
	return len(value) == 1 && value[0] == 1, version, err
}

func (f sharedFlag) isSet() bool {
	on, _, err := f.read()
	return err == nil && on
}

// set reports whether this worker was the one to change the flag.
func (f sharedFlag) set(on bool) (changed bool) {
	was, version, err := f.read()
	if err != nil || was == on {
		return false
	}
	value := []byte{0}
	if on {
		value[0] = 1
	}
	return f.host.Swap(f.name, value, version) == nil
}
