package identity

import (
	"weir/account"
	"weir/config"
	"weir/filter/body"
)

// A Batch counts the logins in a body that has several. Any other body has the zero Batch.
type Batch struct {
	// Attempts is how many of the body's items name an account, or how many there are if the query names one.
	Attempts  int64
	byAccount map[string]int64
}

// AttemptsAt returns how many items name the account. If none does, as for the
// fallback, the backend may use it for every item.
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
	var inQuery []string
	allItems := 0
	for _, source := range sources {
		if source.Kind != config.SourceBody {
			continue
		}
		field := body.NewField(source.Name)
		inQuery = body.AppendQueryValues(inQuery, r.query, field)
		listed := r.document.VisitValues(field, func(item body.Item, name string) {
			if a := (attempt{item, account.Fold(name)}); !seen[a] {
				seen[a], items[item] = true, true
				batch.byAccount[a.account]++
			}
		})
		allItems = max(allItems, listed)
	}
	batch.Attempts = int64(len(items))
	// A backend that merges the query into each item tries every item's password on the query's account.
	for _, name := range inQuery {
		batch.Attempts = max(batch.Attempts, int64(allItems))
		batch.byAccount[account.Fold(name)] = batch.Attempts
	}
	return batch
}
