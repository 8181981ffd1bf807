"""`arqonctl`, put together from its commands."""

import typer

from agents.ctl.command import shared_options
from agents.ctl.commands import demands, network

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.callback()(shared_options)
for module in (network, demands):
    app.add_typer(module.app)

if __name__ == "__main__":
    app()
