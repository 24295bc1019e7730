package console

import (
	"errors"
	"net/http"

	goredis "github.com/redis/go-redis/v9"

	"weir/internal/command/admin"
)

// A problem is the body of every answer but 200.
type problem struct {
	status  int
	Message string `json:"error"`
	// Field names the field or parameter that has a bad value.
	Field string `json:"field,omitempty"`
}

func (p *problem) Error() string { return p.Message }

func badField(field string, err error) error {
	return &problem{http.StatusBadRequest, field + ": " + err.Error(), field}
}

// blame names the field if err is about a bad value, and returns any other error as it is.
func blame(field string, err error) error {
	if _, isBadValue := errors.AsType[admin.BadValueError](err); isBadValue {
		return badField(field, err)
	}
	return err
}

func asProblem(err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	if _, ok := errors.AsType[admin.BadValueError](err); ok {
		return &problem{status: http.StatusBadRequest, Message: err.Error()}
	}
	if _, isReply := errors.AsType[goredis.Error](err); isReply {
		return &problem{status: http.StatusServiceUnavailable, Message: "Redis refused the command: " + err.Error()}
	}
	return &problem{status: http.StatusServiceUnavailable, Message: "Redis is not answering: " + err.Error()}
}
