package redis

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"graphconductor/conductor/internal/secreturl"
	"graphconductor/internal/base/finding"
)

const diagnoseTimeout = 5 * time.Second

// Diagnose checks a Redis server, without writing or publishing.
func Diagnose(ctx context.Context, found *finding.List, url string) {
	const check = "redis"
	options, err := redis.ParseURL(url)
	if err != nil || secreturl.Ambiguous(url) {
		found.Fail(check, "Use "+urlFormat+".", "the URL is not valid")
		return
	}
	disableClientLog()
	options.MaxRetries, options.DialerRetries, options.ContextTimeoutEnabled = -1, 1, true
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	client := redis.NewClient(options)
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, diagnoseTimeout)
	defer cancel()
	if err := checkAccess(ctx, client); err != nil {
		problem, fix := explain(err)
		found.Fail(check, fix, "%s %s: %v", options.Addr, problem, err)
		return
	}
	// An error from INFO is ignored. The user may not be allowed to run it, and the relay does not need it.
	switch info := client.InfoMap(ctx); {
	case info.Item("Cluster", "cluster_enabled") == "1":
		found.Fail(check, "Name a single Redis server.",
			"%s is part of a Redis Cluster, which is not supported", options.Addr)
	case info.Item("Replication", "role") == "slave":
		found.Fail(check, "Name the primary.", "%s is a replica, which takes no writes", options.Addr)
	default:
		found.OK(check, "%s answers", options.Addr)
	}
}

// checkAccess both reads a key and subscribes, because a Redis user may have access to keys but not to channels.
func checkAccess(ctx context.Context, client *redis.Client) error {
	if err := client.Exists(ctx, queueRevPrefix).Err(); err != nil {
		return err
	}
	subscription := client.PSubscribe(ctx, wakePrefix+"*")
	defer subscription.Close()
	_, err := subscription.Receive(ctx)
	return err
}

// explain turns an error from checkAccess into a finding's problem and fix.
func explain(err error) (problem, fix string) {
	switch _, answered := errors.AsType[redis.Error](err); {
	case redis.IsAuthError(err):
		return "refuses the password",
			"Correct the URL: redis://:PASSWORD@HOST:6379, with special characters percent-encoded."
	case redis.IsPermissionError(err):
		return "limits this user",
			"Allow it the keys ~conductor:* and the channels &conductor:* and &" + wakePrefix + "*."
	case answered:
		return "refuses", "Check the database number in the URL, and that it names a single Redis server."
	}
	return "is out of reach",
		"Start the server, and check the host and port in the URL, and rediss:// for TLS. Writes go on without Redis."
}
