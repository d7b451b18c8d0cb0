package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"graphconductor/conductor"
	"graphconductor/internal/cli/shell"
	"graphconductor/internal/graphio"
	"graphconductor/internal/graphio/charset"
)

// importJob holds the state of one run of the import command.
type importJob struct {
	*app
	cmd     *cobra.Command
	options conductor.ImportOptions
	reading graphio.ReadOptions
	// bar is nil unless stderr is a terminal.
	bar *progressbar.ProgressBar
}

func (a *app) importFiles() *cobra.Command {
	var format, encoding string
	job := &importJob{app: a}
	job.cmd = &cobra.Command{
		Use:   "import FILE...",
		Short: "Bring files into the graph, as one run that can be reverted",
		Args:  cobra.MinimumNArgs(1),
		Long: "Bring files into the graph, as one run that can be reverted. " +
			"The format is detected from the content, and - is\n" +
			"standard input. Repeating an import changes nothing, and finishes one that was interrupted.",
		Example: "  graph-conductor import nodes.csv edges.csv --dry-run\n" +
			"  graph-conductor import attack.json --source attack --sync",
		PreRunE: func(*cobra.Command, []string) (err error) {
			if job.options.Sync && job.options.Source == "" {
				return errors.New("--sync needs --source, the name that the earlier imports were given")
			}
			job.reading.Encoding, err = charset.Lookup(encoding)
			if err != nil || format == "" {
				return err
			}
			job.reading.Format, err = graphio.Readable.Find(format)
			return err
		},
		RunE: a.withSession(job.run),
	}
	flags := job.cmd.Flags()
	flags.StringVar(&format, "format", "", graphio.Readable.String()+" (default: detected)")
	flags.StringVar(&encoding, "encoding", "", "code page of files that are not Unicode, such as windows-1252")
	flags.StringVar(&job.options.Source, "source", "", "`name` of where the files come from")
	flags.BoolVar(&job.options.Sync, "sync", false,
		"also remove what earlier imports from --source brought and this one lacks")
	flags.BoolVar(&job.options.DryRun, "dry-run", false, "report what would change, and write nothing")
	return job.cmd
}

func (j *importJob) run(ctx context.Context, session *conductor.Session, paths []string) error {
	names := make([]string, len(paths))
	for i, path := range paths {
		names[i] = filepath.Base(fileName(path))
	}
	j.options.Note = strings.ToValidUTF8("import of "+strings.Join(names, ", "), "?")
	j.options.Progress = func(done, total int) {
		if j.bar != nil {
			j.bar.ChangeMax(total)
			_ = j.bar.Set(done) // a bar that cannot be drawn is no reason to stop
		}
	}
	importer, err := session.Importer(ctx, j.options)
	if err != nil {
		return err
	}
	defer importer.Close()
	for _, path := range paths {
		if err := j.read(ctx, path, importer); err != nil {
			return fmt.Errorf("nothing was imported: %w", err)
		}
	}
	endBar := j.startBar("Importing", -1, progressbar.OptionShowCount())
	report, err := importer.Finish(ctx)
	endBar()
	if err == nil {
		return j.print(report)
	}
	if changed(report) && !report.DryRun {
		fmt.Fprintln(os.Stderr, "The import stopped part of the way. Repeat it to finish, or undo it with:",
			j.revertCommand(report))
	}
	return err
}

func fileName(path string) string {
	if path == "-" {
		return "stdin"
	}
	return path
}

func (j *importJob) read(ctx context.Context, path string, importer *conductor.Importer) (err error) {
	file, size := os.Stdin, int64(-1)
	if path != "-" {
		if file, err = os.Open(path); err != nil {
			return err
		}
		defer file.Close()
	}
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		return fmt.Errorf("%s is a folder: name the files in it", path)
	}
	if err == nil && info.Size() > 0 {
		size = info.Size()
	}
	endBar := j.startBar("Reading", size, progressbar.OptionShowBytes(true))
	defer endBar()
	_, err = graphio.Read(fileName(path), progressReader{ctx, file, j.bar}, j.reading, importer)
	return err
}

// progressReader advances the progress bar as it reads, and fails once its context is cancelled.
type progressReader struct {
	ctx  context.Context
	from io.Reader
	bar  *progressbar.ProgressBar
}

func (r progressReader) Read(into []byte) (int, error) {
	n, err := r.from.Read(into)
	if r.bar != nil {
		_ = r.bar.Add(n)
	}
	if r.ctx.Err() != nil {
		return 0, context.Cause(r.ctx)
	}
	return n, err
}

// startBar shows a progress bar if stderr is a terminal. A total of -1 means that it is unknown.
func (j *importJob) startBar(what string, total int64, option progressbar.Option) (end func()) {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return func() {}
	}
	j.bar = progressbar.NewOptions64(total, option,
		progressbar.OptionSetDescription(what),
		progressbar.OptionSetWriter(os.Stderr),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionClearOnFinish(),
		progressbar.OptionSetSpinnerChangeInterval(0))
	return func() { _ = j.bar.Finish() }
}

func changed(report *conductor.ImportReport) bool {
	return report.Counts.Created+report.Counts.Updated+report.Counts.Deleted > 0
}

func (j *importJob) print(report *conductor.ImportReport) (err error) {
	if j.json {
		return printJSON(report)
	}
	printLine := func(format string, args ...any) {
		if err == nil {
			err = j.printLine(nil, format, args...)
		}
	}
	for _, skipped := range report.Skipped {
		printLine("Skipped %s: %s", describeSkipped(skipped), skipped.Reason)
	}
	counts := report.Counts
	if more := counts.Skipped - len(report.Skipped); more > 0 {
		printLine("Skipped %d more.", more)
	}
	if len(report.TypesDefined) > 0 {
		printLine("New types: %s", strings.Join(report.TypesDefined, ", "))
	}
	printLine("%s and %s: %d created, %d updated, %d unchanged. %d deleted, %d repeated, %d skipped.",
		plural(counts.Nodes, "node"), plural(counts.Edges, "edge"),
		counts.Created, counts.Updated, counts.Unchanged, counts.Deleted, counts.Repeated, counts.Skipped)
	switch {
	case report.DryRun:
		printLine("Dry run, nothing written.")
	case changed(report):
		printLine("To undo it: %s", j.revertCommand(report))
	default:
		printLine("Nothing changed.")
	}
	return err
}

func describeSkipped(skipped conductor.Skipped) string {
	switch place := fmt.Sprint(skipped.File, " line ", skipped.Line); {
	case skipped.File == "":
		return skipped.ID
	case skipped.ID == "":
		return place
	default:
		return place + " (" + skipped.ID + ")"
	}
}

// revertCommand returns the command that undoes the import, in the same store and workspace. It leaves out
// PostgreSQL's URL, which may hold a password.
func (j *importJob) revertCommand(report *conductor.ImportReport) string {
	words := []string{"graph-conductor revert", shell.Quote(report.CorrelationID)}
	if j.postgres != "" && j.postgres != os.Getenv("GRAPH_CONDUCTOR_POSTGRES") {
		words = append(words, "--postgres URL")
	} else if j.postgres == "" && j.cmd.Flags().Changed("data") {
		words = append(words, "--data", shell.Quote(j.data))
	}
	if len(j.workspaces) > 0 {
		words = append(words, "--workspace", shell.Quote(j.workspaces[0]))
	}
	return strings.Join(words, " ")
}
