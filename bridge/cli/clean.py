import click

from bridge.cli.output import say, tell
from bridge.errors import BridgeError
from bridge.workspace.workspace import Workspace


@click.command("clean")
@click.pass_obj
def command(workspace: Workspace) -> None:
    """Free the caches. Findings, inputs, units, corpora and edited harnesses stay."""
    workspace.check_format()
    try:
        with workspace.in_use(alone=True), workspace.lock("campaign", wait=False), workspace.lock("triage", wait=False):
            say(f"{workspace.clean() / (1 << 20):,.1f} MB freed")
    except BlockingIOError as error:
        raise BridgeError(f"another command is at work in {workspace.root}", "Wait for it, or stop it.") from error
    if workspace.cache != workspace.own_cache:
        tell(f"note: CARVE_CACHE may serve other workspaces and was left; it is safe to delete {workspace.cache}")
