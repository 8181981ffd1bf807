from hardware_stubs.demo.main import app

app(prog_name="arqon-demo")
