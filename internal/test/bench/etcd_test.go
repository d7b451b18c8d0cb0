package bench

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/encoding/protowire"
)

// BenchmarkEtcd sends compare-and-set transactions to one member, over gRPC on one connection as etcd's own client
// does. The few fields are encoded by hand, so that the module needs no gRPC library.
func BenchmarkEtcd(b *testing.B) {
	address, peer := freeAddress(b), "http://"+freeAddress(b)
	endpoint := "http://" + address
	etcd := exec.Command("etcd", "--data-dir", b.TempDir(),
		"--listen-client-urls", endpoint, "--advertise-client-urls", endpoint,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer)
	startPeer(b, etcd, address)
	transport := &http.Transport{Protocols: &http.Protocols{}}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	client := &http.Client{Transport: transport, Timeout: time.Minute}

	b.Run("agents=50", func(b *testing.B) {
		require.NoError(b, compareAndSet(client, endpoint, write{domain: "opens the connection"}))
		var seeding errgroup.Group
		seeding.SetLimit(50)
		for node := range graphNodes {
			seeding.Go(func() error { return compareAndSet(client, endpoint, write{domain: seededDomain(node)}) })
		}
		require.NoError(b, seeding.Wait())
		drive(b, load{agents: 50}, *loadTime, func(int) sender {
			return func(w write) (int64, error) { return 0, compareAndSet(client, endpoint, w) }
		})
	})
}

func field(number protowire.Number, content []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), content)
}

// compareAndSet sends a Txn that puts the value if the key has the expected version.
func compareAndSet(client *http.Client, endpoint string, w write) error {
	key, value := []byte(w.domain), fmt.Appendf(nil, `{"domain":%q,"score":"%d-%d"}`, w.domain, w.agent, w.step)
	compare := protowire.AppendVarint(protowire.AppendTag(field(3, key), 4, protowire.VarintType), uint64(w.version))
	txn := append(field(1, compare), field(2, field(2, append(field(1, key), field(2, value)...)))...)
	frame := append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(txn))), txn...)
	response, err := client.Post(endpoint+"/etcdserverpb.KV/Txn", "application/grpc", bytes.NewReader(frame))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	const frameHeader, succeeded = 5, 2
	rest := answer[min(frameHeader, len(answer)):]
	for {
		number, _, size := protowire.ConsumeField(rest)
		if size < 0 {
			return fmt.Errorf("the transaction on %s did not succeed: %v %v", key, response.Header, response.Trailer)
		}
		if number == succeeded { // protobuf omits the field when it is false
			return nil
		}
		rest = rest[size:]
	}
}
