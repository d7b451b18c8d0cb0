import java.nio.file.Files;
import java.nio.file.Path;
import org.neo4j.cli.ExecutionContext;
import org.neo4j.commandline.admin.security.SetInitialPasswordCommand;
import org.neo4j.configuration.GraphDatabaseInternalSettings;
import org.neo4j.configuration.GraphDatabaseSettings;
import org.neo4j.configuration.connectors.BoltConnector;
import org.neo4j.configuration.helpers.SocketAddress;
import org.neo4j.dbms.api.DatabaseManagementService;
import org.neo4j.dbms.api.DatabaseManagementServiceBuilder;
import picocli.CommandLine;

/** Runs Neo4j Community in the working folder, with Bolt on the loopback port NEO4J_PORT and nothing else. */
public final class Launcher {
    public static void main(String[] arguments) throws Exception {
        Path home = Path.of("").toAbsolutePath();
        if (!Files.exists(home.resolve("data"))) {
            setPassword(home, System.getenv("NEO4J_PASSWORD"));
        }
        DatabaseManagementService server = start(home, Integer.parseInt(System.getenv("NEO4J_PORT")));
        if (arguments.length == 0) {
            Thread.currentThread().join();
        }
        // A rehearsal: the arguments are queries, whose classes the JVM archives for quicker starts.
        for (String query : arguments) {
            server.database(GraphDatabaseSettings.DEFAULT_DATABASE_NAME).executeTransactionally(query);
        }
        server.shutdown();
        System.exit(0);
    }

    private static void setPassword(Path home, String password) {
        var command = new SetInitialPasswordCommand(new ExecutionContext(home, home));
        int status = new CommandLine(command).execute(password);
        if (status != 0) {
            System.exit(status);
        }
    }

    private static DatabaseManagementService start(Path home, int port) {
        var address = new SocketAddress("127.0.0.1", port);
        return new DatabaseManagementServiceBuilder(home)
                .setConfig(BoltConnector.enabled, true)
                .setConfig(BoltConnector.listen_address, address)
                .setConfig(BoltConnector.advertised_address, address)
                .setConfig(BoltConnector.server_bolt_telemetry_enabled, false)
                .setConfig(GraphDatabaseSettings.udc_enabled, false)
                .setConfig(GraphDatabaseInternalSettings.udc_network_enabled, false)
                .setConfig(GraphDatabaseInternalSettings.dump_diagnostics, false)
                .setConfig(GraphDatabaseSettings.auth_enabled, true)
                // No lock-out, so a test of a wrong password does not fail the next test.
                .setConfig(GraphDatabaseSettings.auth_max_failed_attempts, 0)
                // As in the packaged server, LOAD CSV reads files from this folder only.
                .setConfig(GraphDatabaseSettings.load_csv_file_url_root, home.resolve("import"))
                .setConfig(GraphDatabaseSettings.pagecache_memory, 256L << 20)
                .setConfig(GraphDatabaseSettings.preallocate_logical_logs, false)
                .setConfig(GraphDatabaseSettings.preallocate_store_files, false)
                .build();
    }
}
