"""Results as Markdown tables: medians with their ranges, and ratios of medians."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import geometric_mean, median

from benchmarks.bugs import bugs_of
from benchmarks.judge import CHECKPOINTS
from benchmarks.results import Result, by_subject, median_curve

TITLES = {
    "ours": "carve-bridge",
    "tests": "From the tests",
    "portable": "The best portable harness",
    "portables": "All portable harnesses",
    "libfuzzer": "libFuzzer",
    "main": "`main` alone",
    "expert": "Expert",
    "paper": "Paper mode",
    "radamsa": "Radamsa",
    "afl": "AFL++",
    "manual": "Manual harness",
}
HEADLINE = "In short: "
Runs = dict[str, list[Result]]


def markdown(head: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    for row in (head, ["---", *["---:"] * (len(head) - 1)], *rows):
        yield f"| {' | '.join(row)} |"
    yield ""


def spread(values: Sequence[float]) -> str:
    extent = f" ({min(values):,.0f}\N{EN DASH}{max(values):,.0f})" if len(set(values)) > 1 else ""
    return f"{median(values):,.0f}{extent}" if values else ""


def _figure(runs: Runs, contender: str, name: str) -> float:
    return median(run.figures[name] for run in runs[contender])


def _covered(runs: Runs, contender: str) -> float:
    return median_curve(runs[contender])[-1]


def _unit_speed(runs: Runs) -> float:
    return median(geometric_mean(run.unit_speeds) for run in runs["ours"] if run.unit_speeds)


def _catch_up(runs: Runs, peer: str) -> float:
    """The first checkpoint by which we have what the peer has at its end."""
    reached = zip(CHECKPOINTS, median_curve(runs["ours"]), strict=True)
    return next((share for share, covered in reached if covered >= _covered(runs, peer)), float("inf"))


def _arrival(runs: Runs) -> float:
    arrived, lifts = (sum(run.figures[name] for run in runs["ours"]) for name in ("arrived", "lifts"))
    return arrived / lifts


_TIMES = "{:,.0f}\N{MULTIPLICATION SIGN}"
_RATIOS: dict[str, tuple[Callable[[Runs], float], str]] = {
    "Unit runs a second": (_unit_speed, "{:,.0f}"),
    "÷ new processes": (lambda runs: _unit_speed(runs) / _figure(runs, "radamsa", "speed"), _TIMES),
    "÷ AFL++'s runs": (lambda runs: _unit_speed(runs) / _figure(runs, "afl", "speed"), _TIMES),
    "Branches ÷ Radamsa's": (lambda runs: _covered(runs, "ours") / _covered(runs, "radamsa"), "{:.2f}"),
    "Branches ÷ AFL++'s": (lambda runs: _covered(runs, "ours") / _covered(runs, "afl"), "{:.2f}"),
    "Time to match AFL++": (lambda runs: _catch_up(runs, "afl"), "{:.0%}"),
    "Branches ÷ `main`'s": (lambda runs: _covered(runs, "ours") / _covered(runs, "main"), "{:.2f}"),
    "Executions ÷ the expert's": (
        lambda runs: _figure(runs, "ours", "executions") / _figure(runs, "expert", "executions"),
        "{:.1f}\N{MULTIPLICATION SIGN}",
    ),
    "Branches ÷ the expert's": (lambda runs: _covered(runs, "ours") / _covered(runs, "expert"), "{:.2f}"),
    "Branches ÷ libFuzzer's": (lambda runs: _covered(runs, "ours") / _covered(runs, "libfuzzer"), "{:.2f}"),
    "The best ÷ libFuzzer": (lambda runs: _covered(runs, "portable") / _covered(runs, "libfuzzer"), "{:.2f}"),
    "All ÷ libFuzzer": (lambda runs: _covered(runs, "portables") / _covered(runs, "libfuzzer"), "{:.2f}"),
    "From the tests ÷ libFuzzer": (lambda runs: _covered(runs, "tests") / _covered(runs, "libfuzzer"), "{:.2f}"),
    "Lifts that arrive": (_arrival, "{:.0%}"),
    "Focus calls ÷ Radamsa's": (
        lambda runs: _figure(runs, "focused", "focus_calls") / max(1, _figure(runs, "radamsa", "focus_calls")),
        _TIMES,
    ),
    "Time outside engines": (lambda runs: _figure(runs, "ours", "outside_engines"), "{:.0%}"),
    "Time starting engines": (lambda runs: _figure(runs, "ours", "starting"), "{:.1%}"),
}


# These explain our own speed, and compare with no one.
_DETAILS = ("Time to match AFL++", "Time outside engines", "Time starting engines")
# The strongest first.
_PEERS = {"expert": "The expert", "libfuzzer": "libFuzzer", "afl": "AFL++"}
_OURS = {
    "ours": "A campaign finds",
    "main": "With `main` alone it finds",
    "tests": "From the tests alone it finds",
    "portables": "The exported harnesses find",
}


def table_lines(results: Sequence[Result], is_brief: bool = False) -> Iterator[str]:
    """The brief form names only the bugs that we have missed."""
    subjects = by_subject(results)
    shown = [name for name in TITLES if any(name in runs for runs in subjects.values())]
    yield from _bug_lines(subjects, shown, is_brief)
    rows = []
    for subject, runs in subjects.items():
        first = next(iter(runs.values()))[0]
        cells = (spread([run.curve[-1] for run in runs.get(name, ())]) for name in shown)
        rows.append([subject, f"{first.branches:,}", f"{first.curve[0]:,}", *cells])
    yield from markdown(["Subject", "Branches", "Seeds", *(TITLES[name] for name in shown)], rows)

    columns = {
        title: {subject: _ratio(compute, runs) for subject, runs in subjects.items()}
        for title, (compute, _) in _RATIOS.items()
        if not (is_brief and title in _DETAILS)
    }
    columns = {title: column for title, column in columns.items() if any(column.values())}
    rows = [[subject, *(_cell(title, column[subject]) for title, column in columns.items())] for subject in subjects]
    means = (geometric_mean(list(filter(None, column.values()))) for column in columns.values())
    yield from markdown(["Subject", *columns], [*rows, ["geometric mean", *map(_cell, columns, means)]])
    yield from _headline(subjects, shown) if is_brief else _footprint_lines(subjects, shown)


def _headline(subjects: dict[str, Runs], shown: Sequence[str]) -> Iterator[str]:
    if not (peer := next((name for name in _PEERS if all(name in runs for runs in subjects.values())), None)):
        return
    bugs = {name: sum(median(_bug_counts(runs, name) or [0]) for runs in subjects.values()) for name in shown}
    parts = [f"{_PEERS[peer]} finds {bugs[peer]:g} bugs."]
    for name in (name for name in _OURS if name in shown):
        ratios = [_covered(runs, name) / _covered(runs, peer) for runs in subjects.values() if name in runs]
        parts.append(f"{_OURS[name]} {bugs[name]:g}, with {min(ratios):.2f} to {max(ratios):.2f} times the branches.")
    yield HEADLINE + " ".join(parts)


def _bug_counts(runs: Runs, contender: str) -> list[int]:
    """For each of its runs."""
    bugs = bugs_of(run for results in runs.values() for run in results)
    return [sum((contender, run.repeat) in firsts for firsts in bugs.values()) for run in runs.get(contender, ())]


def _footprint_lines(subjects: dict[str, Runs], shown: Sequence[str]) -> Iterator[str]:
    def quarters(runs: Sequence[Result], what: str) -> str:
        columns = ([run.figures[key] for run in runs if key in run.figures] for key in (f"{what}_{n}" for n in "1234"))
        return ", ".join(f"{max(column):,.0f}" for column in columns if column)

    rows = [
        [subject, TITLES[name], quarters(runs[name], "memory"), quarters(runs[name], "disk")]
        for subject, runs in subjects.items()
        for name in shown
        if quarters(runs.get(name, ()), "memory")
    ]
    if rows:
        yield from markdown(["Subject", "Contender", "Most memory in each quarter, MB", "Most disk"], rows)


def _bug_lines(subjects: dict[str, Runs], shown: Sequence[str], only_missed: bool) -> Iterator[str]:
    """How many each run has found. Then for each bug the runs that have found it, and the median of their times."""
    counts, rows = [], []
    sums = dict.fromkeys(shown, 0.0)
    for subject, runs in subjects.items():
        bugs = bugs_of(run for results in runs.values() for run in results)
        found = {name: _bug_counts(runs, name) for name in shown}
        sums = {name: sums[name] + median(found[name] or [0]) for name in shown}
        counts.append([subject, *(spread(found[name]) for name in shown)])
        for bug, firsts in bugs.items():
            finders = {name for name, _ in firsts}
            if only_missed and ("ours" in finders or finders.isdisjoint(_PEERS)):
                continue
            times = ([crash.seconds for (other, _), crash in firsts.items() if other == name] for name in shown)
            cells = (f"{len(seconds)}, at {median(seconds):.0f} s" if seconds else "" for seconds in times)
            is_beyond = all(crash.is_target_only for crash in firsts.values())
            rows.append([subject, f"`{bug}`" + ", in the target alone" * is_beyond, *cells])
    titles = [TITLES[name] for name in shown]
    if rows or any(sums.values()):
        yield from markdown(["Bugs in", *titles], [*counts, ["sum", *(f"{total:g}" for total in sums.values())]])
    if rows:
        yield from markdown(["Subject", "Bug that we missed" if only_missed else "Bug", *titles], rows)


def _ratio(compute: Callable[[Runs], float], runs: Runs) -> float | None:
    try:
        return compute(runs)
    except (KeyError, ValueError, ZeroDivisionError):  # a contender that it needs was not run, or has no such figure
        return None


def _cell(title: str, value: float | None) -> str:
    return "" if value is None else "never" if value == float("inf") else _RATIOS[title][1].format(value)
