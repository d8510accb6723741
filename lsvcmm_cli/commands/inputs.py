import json
from pathlib import Path

import click

from lsvcmm_cli.options.config import read_config


@click.command()
@click.argument("config", metavar="FILE.toml", type=Path)
def inputs(config: Path) -> None:
    """Print the files that a config names, as JSON, for a workflow that must stage them."""
    values = read_config(config)
    named = {name: values.get(name) for name in ("taxonomy", "tree")}
    click.echo(json.dumps(named | {name: values.get(name) or [] for name in ("more_tables", "more_metadata")}))
