"""The commands, in the order in which --help lists them."""

import typer

from distsearch.cli import (
    cache_commands,
    collect_command,
    design_commands,
    noise_command,
    plan_command,
    result_commands,
    run_commands,
    score_command,
)

app = typer.Typer(
    help="Find event-related fMRI designs that stay precise whatever the shape of the response.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
cache_app = typer.Typer(help="List, merge and verify caches of local optima.", no_args_is_help=True)
app.add_typer(cache_app, name="cache")

for command in (
    score_command.score,
    noise_command.noise,
    design_commands.init,
    plan_command.plan,
    run_commands.run,
    design_commands.evaluate,
    result_commands.export,
    result_commands.report,
    design_commands.compare,
    run_commands.status,
    collect_command.collect,
    result_commands.verify,
    run_commands.optima,
    run_commands.doctor,
):
    app.command()(command)
cache_app.command("list")(cache_commands.list_cache)
cache_app.command("merge")(cache_commands.merge)
cache_app.command("verify")(cache_commands.verify_cache)
