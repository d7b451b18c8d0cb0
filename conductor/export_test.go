package conductor

import (
	"context"
	"time"
)

// WithSkew returns a config whose store's clock is ahead by what skew returns.
func WithSkew(config Config, skew func() time.Duration) Config {
	config.skew = skew
	return config
}

// Prune runs the background clean-up once.
func (e *Engine) Prune(ctx context.Context) error { return e.pruneOnce(ctx) }
