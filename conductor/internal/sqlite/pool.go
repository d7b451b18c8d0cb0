package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"time"

	"graphconductor/conductor/internal/backend"
)

// pool is a connection pool that serves callers in order of arrival. Each gets the most recently used connection, which
// has its statements prepared and its cache warm. A new connection is opened only when calls overlap.
type pool struct {
	db *sql.DB
	// setup holds the statements to run on each new connection.
	setup []string
	// slots holds one token for each connection that may still be taken.
	slots chan struct{}

	mu   sync.Mutex
	idle []*conn
}

func newPool(db *sql.DB, size int, setup ...string) *pool {
	p := &pool{db: db, setup: setup, slots: make(chan struct{}, size)}
	for range size {
		p.slots <- struct{}{}
	}
	return p
}

// take waits for a connection, which the caller must return with put.
func (p *pool) take(ctx context.Context) (*conn, error) {
	select {
	case _, open := <-p.slots:
		if !open {
			return nil, fmt.Errorf("%w: it is closed", backend.ErrUnavailable)
		}
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if c := p.popIdle(); c != nil {
		return c, nil
	}
	c, err := p.open()
	if err != nil {
		p.slots <- struct{}{}
	}
	return c, err
}

func (p *pool) popIdle() (c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if last := len(p.idle) - 1; last >= 0 {
		c, p.idle = p.idle[last], p.idle[:last]
	}
	return c
}

func (p *pool) open() (*conn, error) {
	opened, err := p.db.Conn(context.Background())
	if err != nil {
		return nil, classify(err)
	}
	for _, pragma := range p.setup {
		if _, err := opened.ExecContext(context.Background(), pragma); err != nil {
			return nil, errors.Join(classify(err), opened.Close())
		}
	}
	return &conn{opened, map[any]*sql.Stmt{}}, nil
}

func (p *pool) put(c *conn) {
	p.mu.Lock()
	p.idle = append(p.idle, c)
	p.mu.Unlock()
	p.slots <- struct{}{}
}

// close waits until every connection has been returned, and then closes them all.
func (p *pool) close() error {
	for range cap(p.slots) {
		<-p.slots
	}
	close(p.slots)
	var errs []error
	for _, c := range p.idle {
		for _, statement := range c.prepared {
			errs = append(errs, statement.Close())
		}
		errs = append(errs, c.sql.Close())
	}
	return errors.Join(errs...)
}

// begin takes a connection and calls start to begin a transaction on it.
func (p *pool) begin(ctx context.Context, start func(*conn) error) (backend.Tx, error) {
	c, err := p.take(ctx)
	if err != nil {
		return nil, err
	}
	if err := start(c); err != nil {
		p.put(c)
		return nil, err
	}
	return &tx{conn: c, pool: p, now: time.Now().UnixMicro()}, nil
}
