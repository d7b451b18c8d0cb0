package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/cli/hosts"
	"graphconductor/skills"
)

func (a *app) skill() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "skill",
		Short: "Print or install the skill that teaches an agent to work with others",
		Args:  cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			text, err := skills.Files.ReadFile(hosts.ServerName + "/SKILL.md")
			if err != nil {
				return err
			}
			_, err = os.Stdout.Write(text)
			return err
		},
	}
	cmd.AddCommand(a.skillInstall())
	return cmd
}

func (a *app) skillInstall() *cobra.Command {
	var hostName, dir string
	var project, force bool
	cmd := &cobra.Command{
		Use:   "install",
		Short: "Install or update the skill where a host looks for it",
		Args:  cobra.NoArgs,
		Long: "Install or update the skill where a host looks for it. " +
			"If you have changed one of its files, nothing is written.",
		Example: "  graph-conductor skill install\n  graph-conductor skill install --host cursor --project",
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			switch {
			case !cmd.Flags().Changed("dir"):
				dir, err = hosts.SkillsFolder(hostName, project)
			case dir == "":
				err = errors.New("--dir is empty: give it a folder, or leave it out")
			default:
				err = expandHome(&dir)
			}
			if err != nil {
				return err
			}
			return a.installSkill(filepath.Join(dir, hosts.ServerName), force)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&hostName, "host", "claude-code", "the `host` to install it for")
	flags.BoolVar(&project, "project", false,
		"install it for the project in the working directory, instead of for your user")
	flags.StringVar(&dir, "dir", "", "install it in this `folder` of skills, instead of a host's")
	flags.BoolVar(&force, "force", false, "replace files that you have changed")
	cmd.MarkFlagsMutuallyExclusive("dir", "host")
	cmd.MarkFlagsMutuallyExclusive("dir", "project")
	return cmd
}

func (a *app) installSkill(folder string, force bool) error {
	files, err := fs.Sub(skills.Files, hosts.ServerName)
	if err != nil {
		return err
	}
	changes, err := hosts.InstallSkill(files, folder, force)
	if err != nil {
		return err
	}
	rows := slicesx.Map(changes, func(c hosts.Change) []any { return []any{c.Action, filepath.Join(folder, c.File)} })
	result := map[string]any{"folder": folder, "changes": changes}
	return a.printTable(result, "The skill in "+folder+" is up to date.", nil, rows)
}
