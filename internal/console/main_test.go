package console

import (
	"context"
	"log"
	"os"
	"runtime/debug"
	"testing"

	"graphconductor/conductor"
)

// emptyStore is the folder of a store that each fixture copies, which is cheaper than running the migrations again.
var emptyStore string

func TestMain(m *testing.M) {
	// The tests render many pages on a small heap, so the default setting would collect garbage almost constantly.
	debug.SetGCPercent(400)
	var err error
	if emptyStore, err = os.MkdirTemp("", "console-test-"); err != nil {
		log.Fatal(err)
	}
	engine, err := conductor.Open(context.Background(), conductor.Config{DataDir: emptyStore})
	if err != nil {
		log.Fatal(err)
	}
	if err := engine.Close(); err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(emptyStore)
	m.Run()
}
