"""`arqonctl`, put together from its commands."""

from agents.ctl.command import shared_options
from agents.ctl.commands import booking, calendar, demands, free, maintenance, network, usage
from arqond.reading.console import Program

app = Program()
app.callback()(shared_options)
for module in (network, demands, booking, calendar, free, usage, maintenance):
    app.add_typer(module.app)

if __name__ == "__main__":
    app()
