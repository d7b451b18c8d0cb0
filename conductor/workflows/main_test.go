package workflows_test

import (
	"os"
	"testing"

	"graphconductor/internal/test/testservers"
)

func TestMain(m *testing.M) { os.Exit(testservers.Main(m)) }
