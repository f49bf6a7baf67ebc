"""Whether a crash is the sandbox's doing. A program may well abort when a call fails that never fails outside."""

from __future__ import annotations

from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.jobs import Want
from bridge.system.journal import Limit
from bridge.system.run import Run

# The ways in which a program gives up, or stumbles over a result that it did not check.
_AFTER_A_FAILED_CALL = ("ABRT", "SEGV", "BUS", "ILL", "TRAP")


def sandbox_cause(executor: Executor, failed: Run, control: SystemInput | None) -> str:
    """What was refused, if the failure follows from that. Else it is empty. `control` is an input that passes."""
    quick = executor.repeat_without_probes(failed, Want.PINNED, audited=True)
    audited = quick if quick and quick.failed and not quick.refusals else executor.audit(failed.input)
    gives_up = failed.kind in _AFTER_A_FAILED_CALL
    if gives_up and Limit.FILE_SIZE in audited.journal.limits:
        return "a file of over 64 MB"
    if not audited.refusals:
        return ""
    granted = executor.audit(failed.input, Want.PINNED | Want.PRETEND)
    grave = [refusal for refusal in audited.refusals if not refusal.is_routine]
    # A run that waits in vain for what was only pretended does not show that a memory error has gone.
    is_telling = gives_up or not granted.stop
    if is_telling and (not granted.failed or _signature(executor, granted) != _signature(executor, failed)):
        return str((grave or audited.refusals)[-1])
    # A call that only seems to succeed leaves no file to read back and no peer to answer. So a crash that needs a
    # refusal which the control does without is doubted too.
    harmless = executor.audit(control).refusals if control and gives_up and grave else ()
    needed = [refusal for refusal in grave if gives_up and refusal not in harmless]
    return str(needed[-1]) if needed else ""


def _signature(executor: Executor, run: Run) -> str:
    return executor.failure(run.kind, run.report).signature
