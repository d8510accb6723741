import click


@click.command()
def plot() -> None:
    """Save figures."""
    raise click.UsageError("Not built yet.")
