from lsvcmm_cli.commands.main import run

run()
