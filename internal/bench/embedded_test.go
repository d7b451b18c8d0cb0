package bench

import (
	"testing"

	"graphconductor/internal/mcpclient"
	"graphconductor/internal/mcptest"
)

func BenchmarkEmbedded(b *testing.B) {
	for _, l := range []load{{1, flatOut}, {50, 1500}, {50, flatOut}, {200, flatOut}} {
		b.Run(l.String(), func(b *testing.B) {
			store := mcptest.NewStore(b)
			server := store.HTTP()
			seed(server.Connect(store.Token("seeder", "editor"), mcpclient.Options{}))
			drive(b, newWriters(b, store, server, l.agents), l.rate)
			stop(b, server)
			store.Run("verify")
		})
	}
}
