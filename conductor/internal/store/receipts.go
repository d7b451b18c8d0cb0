package store

import (
	"unicode/utf8"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

const receiptColumns = "agent_id, idempotency_key, fingerprint, expires_at, reply"

var receiptTable = upsert("idempotency_receipts", "workspace, agent_id, idempotency_key", "workspace, "+receiptColumns)

// receiptsByKey takes pairs of "agent\nkey" and the length of the agent's name, and splits each string at that length.
// This lets one statement load the receipts of any number of agents. A name has no line break, so no two pairs clash.
var receiptsByKey = "SELECT " + qualified("r", receiptColumns) +
	" FROM PAIRS($2) CROSS JOIN idempotency_receipts r WHERE r.workspace = $1" +
	" AND r.agent_id = substr(l.key, 1, CAST(l.value AS INTEGER))" +
	" AND r.idempotency_key = substr(l.key, CAST(l.value AS INTEGER) + 2)"

// receiptKeys encodes the argument of receiptsByKey.
func receiptKeys(keys []model.ReceiptKey) string {
	joined := make(map[string]int, len(keys))
	for _, key := range keys {
		joined[key.Agent+"\n"+key.Key] = utf8.RuneCountInString(key.Agent)
	}
	return jsonx.Encode(joined)
}

func receiptRow(workspace string, r *model.Receipt) []any {
	return []any{workspace, r.Agent, r.Key, r.Fingerprint, int64(r.ExpiresAt), r.Reply}
}

func scanReceipt(row backend.Row) (*model.Receipt, error) {
	r := &model.Receipt{}
	return r, row.Scan(&r.Agent, &r.Key, &r.Fingerprint, (*int64)(&r.ExpiresAt), &r.Reply)
}
