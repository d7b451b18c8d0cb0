package bench

import (
	"fmt"
	"testing"

	"graphconductor/internal/mcpclient"
	"graphconductor/internal/mcptest"
)

func BenchmarkEmbedded(b *testing.B) {
	for _, agents := range []int{1, 50, 200} {
		b.Run(fmt.Sprint("agents=", agents), func(b *testing.B) {
			store := mcptest.NewStore(b)
			server := store.HTTP()
			seed(server.Connect(store.Token("seeder", "editor"), mcpclient.Options{}))
			drive(b, newWriters(store, server, agents))
			stop(b, server)
			store.Run("verify")
		})
	}
}
