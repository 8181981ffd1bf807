from arqond.cli.main import app

app(prog_name="arqond")
