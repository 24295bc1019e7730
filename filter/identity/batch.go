package identity

import (
	"weir/account"
	"weir/config"
	"weir/filter/body"
)

// A Batch counts the logins in a body that has several. Any other body has the zero Batch.
type Batch struct {
	// Attempts is how many of the body's items name an account.
	Attempts  int64
	byAccount map[string]int64
}

// AttemptsAt returns how many items name the account. If none does, as for an
// account from the query, the backend may use it for every item.
func (b Batch) AttemptsAt(account string) int64 {
	if attempts := b.byAccount[account]; attempts > 0 {
		return attempts
	}
	return b.Attempts
}

// Batch counts the items of the body that have a value for any of the body
// sources. Call it when Values are InBatch.
func (r *Request) Batch(sources []*config.Source) Batch {
	type attempt struct {
		item    body.Item
		account string
	}
	items, seen := map[body.Item]bool{}, map[attempt]bool{}
	batch := Batch{byAccount: map[string]int64{}}
	for _, source := range sources {
		if source.Kind != config.SourceBody {
			continue
		}
		r.document.VisitValues(body.NewField(source.Name), func(item body.Item, name string) {
			if a := (attempt{item, account.Fold(name)}); !seen[a] {
				seen[a], items[item] = true, true
				batch.byAccount[a.account]++
			}
		})
	}
	batch.Attempts = int64(len(items))
	return batch
}
