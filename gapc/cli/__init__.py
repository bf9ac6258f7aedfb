"""The command ``gapc``. Only click is imported before a command runs, so help is instant."""

from gapc.cli.commands import main
