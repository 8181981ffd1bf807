from hardware_stubs.main import app

app(prog_name="arqon-stub")
