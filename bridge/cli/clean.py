import click

from bridge.cli.output import say, tell
from bridge.errors import BridgeError
from bridge.toolchain.cache import Cache
from bridge.workspace.workspace import Workspace


@click.command("clean")
@click.option("--unused", is_flag=True, help="Keep what was compiled for the current build.")
@click.pass_obj
def command(workspace: Workspace, unused: bool) -> None:
    """Free the caches. Findings, inputs, units, corpora and edited harnesses stay."""
    workspace.check_format()
    try:
        with workspace.in_use(alone=True), workspace.lock("campaign", wait=False), workspace.lock("triage", wait=False):
            say(f"{(_remove_unused(workspace) if unused else workspace.clean()) / (1 << 20):,.1f} MB freed")
    except BlockingIOError as error:
        raise BridgeError(f"another command is at work in {workspace.root}", "Wait for it, or stop it.") from error
    if workspace.cache != workspace.own_cache:
        tell(f"note: CARVE_CACHE may serve other workspaces and was left; it is safe to delete {workspace.cache}")


def _remove_unused(workspace: Workspace) -> int:
    before, build = workspace.size(), workspace.index.facts.judged_build()
    Cache(workspace.own_cache).remove_unused(build.since if build else 0)
    return max(0, before - workspace.size())
