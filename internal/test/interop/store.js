// Runs the real binary on scratch stores.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

assert(process.env.GRAPH_CONDUCTOR_BINARY, 'Set GRAPH_CONDUCTOR_BINARY to the path of graph-conductor, or run "make interop".');
const binary = resolve(process.env.GRAPH_CONDUCTOR_BINARY);

export const transports = ['stdio', 'http'];

/** The path of an installed package's command. */
export const commandPath = (name) => fileURLToPath(new URL(`node_modules/.bin/${name}`, import.meta.url));

export class Store {
  #cleanups = [];

  /** Makes an empty store, which the end of the test removes. Each of its servers gets serveFlags. */
  static async open(t, serveFlags = []) {
    const store = new Store();
    store.serveFlags = serveFlags;
    store.folder = await mkdtemp(join(tmpdir(), 'graph-conductor-interop-'));
    // Nothing else is inherited, so that no program finds the user's own store, settings or proxy.
    store.env = { PATH: process.env.PATH, HOME: store.folder, MCP_INSPECTOR_SECRET_STORE: 'memory' };
    store.defer(() => rm(store.folder, { recursive: true, force: true }));
    t.after(async () => {
      for (const cleanup of store.#cleanups.reverse()) await cleanup();
    });
    return store;
  }

  /** Cleanups run last first, so clients close before their servers. */
  defer(cleanup) {
    this.#cleanups.push(cleanup);
  }

  #args(...args) {
    return [...args, '--data', join(this.folder, 'data')];
  }

  /** Runs a program to its end, whatever its exit code. */
  run(command, args) {
    return new Promise((done) => {
      execFile(command, args, { env: this.env, cwd: this.folder, maxBuffer: 64 << 20 }, (error, stdout, stderr) =>
        done({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
      );
    });
  }

  /** Says how to reach the store as an agent: {command, args, env} on stdio, {url, headers} on HTTP. */
  async endpoint(transport, agent, role) {
    if (transport === 'stdio') {
      return { command: binary, args: this.#args('serve', '--agent', agent, '--role', role, '--log-level', 'warn', ...this.serveFlags), env: this.env };
    }
    const added = await this.run(binary, this.#args('agent', 'add', agent, '--role', role, '--json'));
    assert.equal(added.code, 0, `${binary}: ${added.code} ${added.stderr}`);
    this.url ??= await this.serveHTTP();
    return { url: this.url, headers: { Authorization: `Bearer ${JSON.parse(added.stdout).token}` } };
  }

  /** Starts a server on a free loopback port, and gives its URL. */
  async serveHTTP(...flags) {
    const server = spawn(binary, this.#args('serve', '--http', '127.0.0.1:0', ...this.serveFlags, ...flags), { env: this.env, stdio: ['ignore', 'ignore', 'pipe'] });
    await once(server, 'spawn');
    const closed = once(server, 'close');
    this.defer(async () => {
      server.kill();
      await closed;
    });
    return new Promise((found, failed) => {
      const log = [];
      createInterface(server.stderr).on('line', (line) => {
        log.push(line);
        const url = /url=(http\S+)/.exec(line)?.[1];
        if (url) found(url);
      });
      closed.then(() => failed(new Error(`the server ended before it listened:\n${log.join('\n')}`)));
    });
  }
}
