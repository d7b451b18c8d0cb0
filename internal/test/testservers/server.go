package testservers

import (
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	// hangTimeout only turns a hang into a failure. It is long, because a JVM on a busy machine is slow.
	hangTimeout  = 5 * time.Minute
	quitTimeout  = 30 * time.Second
	pollInterval = 25 * time.Millisecond
)

var errPortTaken = errors.New("the port is taken")

// serverOptions are the settings that cost time, and that the shared servers do without.
type serverOptions struct {
	// durable syncs commits to disk, so that they survive a kill.
	durable bool
	// optimised enables the JVM's optimising compiler, which pays off only in long or measured runs.
	optimised bool
}

// A Server is a real server process with a port and a folder of its own.
type Server struct {
	// URL includes the credentials, and stays the same across restarts.
	URL string

	serverOptions
	t        testing.TB
	name     string
	folder   string
	port     int
	password string
	command  func() *exec.Cmd
	probe    func() error
	// quit is a signal that ends the server at once, but lets it free its shared memory. Nil means kill.
	quit os.Signal

	mutex   sync.Mutex
	process *process
}

// Kill does a kill -9 of the server and its children, and waits until they are gone.
func (s *Server) Kill() {
	s.t.Helper()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if err := s.process.kill(); err != nil {
		s.t.Fatalf("kill %s: %v", s.name, err)
	}
}

// Restart starts the server again on the same port and data, and waits until it answers.
// A server that still runs is killed first. Redis comes back empty.
func (s *Server) Restart() {
	s.t.Helper()
	s.Kill()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if err := s.launch(); err != nil {
		s.t.Fatalf("restart %s: %v", s.name, err)
	}
}

func (k *kind) start(options serverOptions) (*Server, error) {
	program, err := k.locate()
	if err != nil {
		return nil, err
	}
	// Another process can take the port between our choosing it and the server binding it.
	for attempt := 1; ; attempt++ {
		s := &Server{name: k.name, password: rand.Text(), serverOptions: options}
		if err = k.startOnce(s, program); err == nil {
			return s, nil
		}
		err = errors.Join(err, s.close())
		if attempt == 3 || !errors.Is(err, errPortTaken) {
			return nil, err
		}
	}
}

func (k *kind) startOnce(s *Server, program string) (err error) {
	if s.folder, err = os.MkdirTemp("", "graph-conductor-test-"+k.flag+"-"); err != nil {
		return err
	}
	if s.port, err = freePort(); err != nil {
		return err
	}
	if err = k.configure(s, program); err != nil {
		return err
	}
	return s.launch()
}

func (s *Server) launch() error {
	log, err := os.Create(s.path("output.log"))
	if err != nil {
		return err
	}
	defer log.Close()
	command := s.command()
	command.Dir, command.Stdout, command.Stderr = s.folder, log, log
	started, err := spawn(command, s.quit)
	if err != nil {
		return err
	}
	s.process = started
	if err = s.awaitReady(); err == nil {
		return nil
	}
	output, _ := os.ReadFile(log.Name())
	if strings.Contains(string(output), "already in use") {
		err = errPortTaken
	}
	return fmt.Errorf("%s did not start: %w\n%s", s.name, err, output)
}

func (s *Server) awaitReady() error {
	deadline := time.After(hangTimeout)
	for {
		err := s.ping()
		if err == nil {
			return nil
		}
		select {
		case <-s.process.exited:
			return fmt.Errorf("it ended with %s", s.process.command.ProcessState)
		case <-deadline:
			return fmt.Errorf("no answer in %s: %w", hangTimeout, err)
		case <-time.After(pollInterval):
		}
	}
}

// ping returns nil if the server accepts a connection and answers a query.
func (s *Server) ping() error {
	// A plain dial comes first, because the drivers log or back off when refused.
	connection, err := net.DialTimeout("tcp", s.address(), hangTimeout)
	if err != nil {
		return err
	}
	connection.Close()
	return s.probe()
}

// close ends the server and removes its files.
func (s *Server) close() error {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	var err error
	if s.process != nil {
		err = s.process.stop(s.quit)
	}
	return errors.Join(err, os.RemoveAll(s.folder))
}

func (s *Server) address() string { return loopback(s.port) }

func (s *Server) path(name string) string { return filepath.Join(s.folder, name) }

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

// freePort returns an unused port. It picks one below the range that systems use for outgoing connections and for
// listeners on port 0, so that nothing takes the port of a killed server before it restarts.
func freePort() (int, error) {
	var err error
	for range 100 {
		port := 20000 + mathrand.IntN(12000)
		var listener net.Listener
		if listener, err = net.Listen("tcp", loopback(port)); err == nil {
			return port, listener.Close()
		}
	}
	return 0, fmt.Errorf("no free loopback port: %w", err)
}
