import click

from bridge.cli.main import ERROR
from bridge.cli.output import say
from bridge.doctor import examine_machine


@click.command("doctor")
def command() -> int:
    """Say what is missing on this machine, and how to get it. The exit status is 2 if something needed is."""
    checks = []
    for check in examine_machine():
        checks.append(check)
        say(
            f"{'ok      ' if check.holds else 'MISSING ' if check.needed else 'optional'}  {check.name}: {check.detail}"
        )
        say(*(f"          {line}" for line in check.advice.splitlines()))
    return ERROR * any(check.needed and not check.holds for check in checks)
