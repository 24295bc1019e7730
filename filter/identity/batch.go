package identity

import (
	"weir/account"
	"weir/config"
	"weir/filter/body"
)

// A Batch counts the logins of a body that holds several. The zero Batch stands for any other body.
type Batch struct {
	// Attempts is how many of the body's items name an account.
	Attempts  int64
	byAccount map[string]int64
}

// AttemptsAt returns how many items name the account. One that none names, such as the query's, may be behind them all.
func (b Batch) AttemptsAt(account string) int64 {
	if attempts := b.byAccount[account]; attempts > 0 {
		return attempts
	}
	return b.Attempts
}

// Batch counts the items of the body that hold any of the body sources. It is for Values that are InBatch.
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
