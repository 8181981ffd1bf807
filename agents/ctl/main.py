"""`arqonctl`, put together from its commands."""

import typer

from agents.ctl.command import shared_options
from agents.ctl.commands import booking, calendar, demands, free, maintenance, network, usage

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.callback()(shared_options)
for module in (network, demands, booking, calendar, free, usage, maintenance):
    app.add_typer(module.app)

if __name__ == "__main__":
    app()
