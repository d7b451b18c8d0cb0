package e2e

import (
	"database/sql"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

func TestTwoServersActAsOne(t *testing.T) { onEveryStore(t, twoServersActAsOne) }

func twoServersActAsOne(t *testing.T, store *mcptest.Store) {
	one, two, token := store.HTTP(), store.HTTP(), store.Token("dns", "editor")
	first, second := one.Connect(token, mcpclient.Options{}), two.Connect(token, mcpclient.Options{})
	subscriber := connect(t, two, current, token)
	stream := subscriber.watchTimeline()
	first.Must("submit_command", createCounter)
	require.Equal(t, "notifications/resources/updated", receive(t, stream))

	claim := first.Must("claim_region", object{"node_ids": []string{counterID}}).Get("claim_id").Str
	second.Expect(conductor.RegionBusy, "submit_command", countedWrite("blocked.example"))
	second.Must("release_claim", object{"claim_id": claim})

	const keys = 20
	for i := range keys {
		send := func(client *mcptest.Client) <-chan mcpclient.Reply {
			return background(func() mcpclient.Reply {
				reply, err := client.Call(t.Context(), "submit_command", countedWrite(fmt.Sprint(i, ".example")))
				assert.NoError(t, err)
				return reply
			})
		}
		toFirst, toSecond := send(first), send(second)
		a, b := receive(t, toFirst), receive(t, toSecond)
		require.ElementsMatch(t, []conductor.Status{conductor.Success, conductor.Duplicate},
			[]conductor.Status{a.Status, b.Status})
		require.Equal(t, a.Get("event_id").Str, b.Get("event_id").Str)
	}
	assert.Equal(t, []int64{keys, keys}, []int64{readCounter(first), readCounter(second)})

	store.Run("agent", "revoke", "dns")
	for _, server := range []*mcptest.Process{one, two} {
		assert.Equal(t, http.StatusUnauthorized, newHTTPCaller(t, server, current, token).post(current.status(1)).code)
	}
	for receive(t, stream) != "" { // wait for the stream to end
	}
}

func TestServersStartTogetherAndRefuseANewerSchema(t *testing.T) {
	t.Parallel()
	address := testservers.Postgres(t)
	store := mcptest.StoreAt(t, "--postgres", address)
	for i, client := range startAtOnce(store, 8) {
		assert.EqualValues(t, i+1,
			client.Must("submit_command", createDomain("", fmt.Sprint(i, ".example"))).Get("seq").Int())
	}
	database, err := sql.Open("pgx", address)
	require.NoError(t, err)
	defer database.Close()
	var repeated int
	row := database.QueryRow("SELECT count(*) - count(DISTINCT version_id) FROM schema_migrations")
	require.NoError(t, row.Scan(&repeated))
	assert.Zero(t, repeated)

	_, err = database.Exec("INSERT INTO schema_migrations (version_id, is_applied) VALUES (9999, true)")
	require.NoError(t, err)
	for _, name := range []string{"serve", "timeline"} {
		assert.Regexp(t, `newer release \(schema 9999.*upgrade`, runFailing(t, store, name))
	}
}

func parseURL(t *testing.T, address string) (parsed *url.URL, password string) {
	parsed, err := url.Parse(address)
	require.NoError(t, err)
	password, _ = parsed.User.Password()
	return parsed, password
}

// Every host that a driver could read into these URLs is the test's own server.
func TestPasswordsStayOutOfErrorsAndLogs(t *testing.T) {
	t.Parallel()
	postgres, postgresPassword := parseURL(t, testservers.Postgres(t))
	redisServer := testservers.OwnRedis(t)
	cache, cachePassword := parseURL(t, redisServer.URL)
	fill := strings.NewReplacer(
		"PG", postgres.Host, "USER", postgres.User.Username(), "REDIS", cache.Host,
		"PORT", postgres.Port(), "HOST", postgres.Hostname(),
	).Replace
	for flag, want := range map[string]string{
		"--postgres=postgres://USER:hunter2@PG/db?sslmode=disable":   "authentication failed|does not exist",
		"--postgres=host=HOST port=PORT user=USER password=hunter2":  "authentication failed|does not exist",
		"--postgres=host=HOST port=PORT user=USER password='hunter2": "not valid",
		"--postgres=postgres://USER:hunter2@PG/db?sslmode=maybe":     "not valid",
		"--postgres=postgres://USER:hunter2%zz@PG/db":                "not valid",
		"--postgres=postgres://PG/hunter2@PG/db":                     "percent-encoded",
		"--postgres=postgres://PG?hunter2@PG=db":                     "percent-encoded",
		"--postgres=postgres://USER:x@PG/hunter2@PG/db":              "percent-encoded",
		"--postgres=mysql://USER:hunter2@PG/db":                      "not valid",
		"--redis=redis://:hunter2%zz@REDIS":                          "not valid",
		"--redis=redis://:hunter2@REDIS/zero":                        "not valid",
		"--redis=redis://REDIS#hunter2@REDIS":                        "percent-encoded",
		"--redis=:hunter2@REDIS":                                     "not valid",
	} {
		problem := runFailing(t, mcptest.NewStore(t), "serve", fill(flag))
		assert.Regexp(t, want, problem, flag)
		assert.NotContains(t, problem, "hunter2", flag)
	}

	for _, address := range []string{fill("redis://:hunter2@REDIS"), cache.String()} {
		store := mcptest.StoreAt(t, "--postgres", postgres.String(), "--redis", address)
		client := store.Stdio(mcpclient.Options{}, "--log-level", "debug")
		if address == cache.String() {
			redisServer.Kill()
		}
		waitUntil(t, "a warning", func() bool { return strings.Contains(client.Server.Log(), "Redis is out of reach") })
		status := client.Must("get_status", nil).Raw
		require.NoError(t, client.Server.Process.Signal(syscall.SIGTERM))
		require.NoError(t, client.Server.Wait())
		for _, password := range []string{"hunter2", cachePassword, postgresPassword} {
			assert.False(t, password != "" && strings.Contains(status+client.Server.Log(), password),
				status+client.Server.Log())
		}
	}
}

func TestAOneShotCommandPublishesItsEvent(t *testing.T) {
	t.Parallel()
	store, address := mcptest.NewStore(t), testservers.OwnRedis(t).URL
	writeSampleEvents(store)
	options, err := redis.ParseURL(address)
	require.NoError(t, err)
	client := redis.NewClient(options)
	defer client.Close()
	subscription := client.Subscribe(t.Context(), "conductor:events:default")
	defer subscription.Close()
	_, err = subscription.Receive(t.Context())
	require.NoError(t, err)

	reverted := runJSON(t, store, "revert", "review", "--redis", address)
	assert.JSONEq(t, fmt.Sprintf(`[%s,"REVERT","domain:a.example"]`, reverted.Get("event_id").Raw),
		gjson.Get(receive(t, subscription.Channel()).Payload, "[event_id,event_type,node_id]").Raw)
}
