"""The command line, run in this process."""

from typer.testing import CliRunner

from bathyscope.cli import make_app


def bathyscope(*arguments):
    """What it printed. A user's mistake is raised as InputError."""
    result = CliRunner().invoke(make_app(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout
