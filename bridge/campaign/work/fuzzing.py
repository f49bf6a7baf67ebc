"""Turns of an engine: on the entry point, on inner units, and on those in focus."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bridge.campaign.scheduler.entry_point import SYMBOL, whole_runs, why_whole_runs
from bridge.campaign.scheduler.schedule import Arm, Kind, Schedule
from bridge.campaign.statistics import FuzzStats
from bridge.campaign.store import Store
from bridge.campaign.tasks import FixTask, Fuzzed, FuzzTask, Result, WholeRuns
from bridge.campaign.work.work import Plan, Work
from bridge.checks.building import engine_for
from bridge.checks.sources import Check, checks_for
from bridge.engines.blind import Blind
from bridge.engines.catalog import ENGINES
from bridge.slots.model import Unit
from bridge.slots.store import DamagedUnit
from bridge.triage.queue import Row
from bridge.triage.results import Gain
from bridge.workspace.tables.inputs import Origin

# A turn grows with the time that the unit has had. An engine that cannot stay alive gets longer ones.
FIRST_TURN_SECONDS, LONGEST_TURN_SECONDS, LONGEST_RESTARTED_SECONDS, PAPER_TURN_SECONDS = 0.25, 2.0, 10.0, 0.5
# An engine starts by running its corpus, for at most this share of the time that the unit has had, or these seconds.
_LOADING_SHARE, _MOST_LOADING_SECONDS, _LEAST_LOADED = 0.05, 0.5, 16
_SLOW_PER_SECOND = 5000
# Values outside a slot's domain seldom arrive, so they wait until the unit has had this long, or nothing else
# brings coverage.
_SECONDS_IN_DOMAINS = 5.0
# Priors. Whole runs count for half as much as a quick unit of `main` that is unfaithful.
_UNFAITHFUL, _WHOLE_RUNS = 0.2, 0.1
# Each has 64 KB.
_MOST_MUTATOR_STATES = 128
# An error may come of one entry. A unit that has so many is the cause itself.
_MOST_ERRORS = 3


class Fuzzing(Work[FuzzTask]):
    def __init__(self, store: Store, plan: Plan, stats: defaultdict[str, FuzzStats]) -> None:
        super().__init__(store, plan)
        self._stats, self._running = stats, list[Fuzzed]()
        self.lacks_checks = bool(plan.checks)  # their builds
        # All by id.
        self._mutator_states: dict[str, bytes] = {}
        self._misses: dict[str, Counter[tuple[int, int]]] = {}
        self._errors: Counter[str] = Counter()
        self._whole_runs: list[WholeRuns] = []
        self._mains_seen: tuple[int, int] | None = None  # how `main` stood when those were chosen

    def arms(self) -> list[Arm]:
        store, focus = self._store, self._plan.focus
        in_focus = Counter(function for function in self._fuzzed_for_focus().values() if function is not None)
        priors, main = store.entry_point.priors, store.entry_point.function
        priors = priors if self._has_entry_point else {}
        wanted = (n for n in store.units if not focus or n in self._callers_of_change)
        inner = [n for n in wanted if not all(map(store.entry_point.makes_redundant, store.units[n]))]
        most = max(map(store.reachability.of, inner), default=1)
        offers = {n: (Kind.INNER_UNITS, (store.reachability.of(n) / most) ** 0.5) for n in inner}
        for n, prior in priors.items():
            offers[n] = (Kind.AIMED, prior * aim.share_for(n)) if (aim := self._plan.aim) else (Kind.ENTRY_POINT, prior)
        offers |= {n: (Kind.CHECKS, 1) for n in self._checked_functions if any(map(self._checks_of, store.units[n]))}
        offers |= {n: (Kind.FOCUS, count / max(in_focus.values())) for n, count in in_focus.items()}
        arms = []
        for function, (kind, prior) in offers.items():
            own: list[Fuzzed] = [*sorted(store.units[function], key=lambda unit: unit.rank)]
            own = [unit for unit in own if not (self.lacks_checks and self._checks_of(unit))]
            arms += self._arms_of(own + [*self._all_whole_runs()] * (function == main), kind, prior)
        best = {kind: max(arm.prior for arm in arms if arm.kind is kind) for kind in {arm.kind for arm in arms}}
        return [replace(arm, prior=arm.prior / best[arm.kind]) for arm in arms]

    def _checks_of(self, fuzzed: Fuzzed) -> tuple[Check, ...]:
        return checks_for(self._plan.checks, fuzzed) if isinstance(fuzzed, Unit) else ()

    def _arms_of(self, own: Sequence[Fuzzed], kind: Kind, prior: float) -> list[Arm]:
        """A function's prior is divided among its units."""
        trusts = [self._trust(fuzzed) for fuzzed in own]
        arms = []
        for fuzzed, trust in zip(own, trusts, strict=True):
            seconds = self._stats[fuzzed.id].seconds
            is_untried = kind is Kind.INNER_UNITS and not seconds
            if not is_untried or fuzzed not in self._running:
                engine = engine_for(checks) if (checks := self._checks_of(fuzzed)) else ENGINES[self._plan.engine]
                stays = isinstance(fuzzed, WholeRuns) or engine.mutator_sources
                turn = min(
                    FIRST_TURN_SECONDS + seconds / 2, LONGEST_TURN_SECONDS if stays else LONGEST_RESTARTED_SECONDS
                )
                turn = PAPER_TURN_SECONDS if self._plan.schedule is Schedule.PAPER else turn
                share = prior * trust / sum(trusts) * (max(trusts) if kind is Kind.INNER_UNITS else 1)
                task = partial(self.task, fuzzed, turn)
                arms.append(Arm(Kind.EXPLORING if is_untried else kind, fuzzed.id, turn, task, share))
        return arms

    def _trust(self, fuzzed: Fuzzed) -> float:
        """One, and less for a unit whose values seldom arrive or that is not much faster than the whole program."""
        if isinstance(fuzzed, WholeRuns):
            return _WHOLE_RUNS
        stats = self._stats[fuzzed.id]
        speed = min(1.0, (stats.executions + 1) / (stats.engine_seconds * _SLOW_PER_SECOND + 1))
        return (stats.arrived + 3) / (stats.lifts + 3) * speed * (1 if fuzzed.faithful else _UNFAITHFUL)

    def least_run(self) -> list[Arm]:
        """The paper's choice: the function with the fewest executions, and among equals the least covered."""
        units = {unit.id: unit for unit in self._store.all_units()}

        def order(arm: Arm) -> tuple[bool, int, float, float]:
            function = units[arm.name].call.function
            own, covered = self._store.units[function], self._store.reachability.covered_share(function)
            executions = sum(self._stats[unit.id].executions for unit in own)
            return any(unit in self._running for unit in own), executions, covered, self._stats[arm.name].seconds

        return sorted(self.arms(), key=order)[:1]

    def _all_whole_runs(self) -> list[WholeRuns]:
        """Chosen once it is known what the units of `main` can do. The paper's system has blind mutation alone."""
        store, main = self._store, self._store.entry_point.function
        if main is None or self._plan.schedule is Schedule.PAPER or self._plan.engine == Blind.name:
            return []
        mains = store.units[main]
        if not store.frontier.is_pending(main) and self._mains_seen != (
            seen := (len(mains), store.frontier.done[main])
        ):
            self._mains_seen, rows = seen, store.index.inputs.seeds()
            if any(unit.does_all for unit in mains):  # it may do as well on the other seeds, once those are carved
                owed = {input_id for input_id, symbol, _ in store.index.outdated.all() if symbol == SYMBOL}
                rows = [row for row in rows if (row.carved is None or SYMBOL in row.carved) and row.id not in owed]
            chosen = whole_runs((self._results.input(row.id) for row in rows), mains)
            if chosen and not self._whole_runs:
                store.warn(why_whole_runs(self._project.units.of_functions([SYMBOL])), "note")
            for runs in (runs for runs in chosen if runs not in self._whole_runs):
                self._whole_runs.append(runs)
                store.corpora.follow_inputs(runs)
        return [runs for runs in self._whole_runs if self._errors[runs.id] < _MOST_ERRORS]

    def task(self, fuzzed: Fuzzed, seconds: float) -> FuzzTask | None:
        try:
            context = self._project.units.context(fuzzed).data if isinstance(fuzzed, Unit) else b""
        except DamagedUnit as error:
            self._drop(fuzzed, error.fact)
            return None
        stats = self._stats[fuzzed.id]
        loading = min(_LOADING_SHARE * (1 + stats.seconds), _MOST_LOADING_SECONDS)
        most = max(_LEAST_LOADED, int(loading * stats.executions / stats.engine_seconds)) if stats.executions else None
        is_early = stats.seconds < _SECONDS_IN_DOMAINS and not self._store.has_stalled
        self._running.append(fuzzed)
        return FuzzTask(
            seconds,
            fuzzed,
            context,
            self._results.input(fuzzed.input),
            *self._store.corpora.take(fuzzed, most),
            misses=Counter(self._misses.get(fuzzed.id)),
            focus=self._plan.focus,
            favored=self._favored_edges(fuzzed),
            fields=self._store.grammar.fields_for(fuzzed.whole_source),
            mutator_state=self._mutator_states.get(fuzzed.id, b""),
            keeps_domains=isinstance(fuzzed, Unit) and fuzzed.has_domains and is_early,
            checks=() if self.lacks_checks else self._checks_of(fuzzed),
        )

    def _favored_edges(self, fuzzed: Fuzzed) -> tuple[range, ...]:
        if self._plan.aim:
            return tuple(self._plan.aim.favored_edges(self._store.reached))
        graph, focus = self._project.graph, self._plan.focus
        is_in_focus = fuzzed.function in (graph.symbols[number].c_name for number in focus)
        return () if is_in_focus else tuple(graph.edges[number] for number in focus)

    def absorb(self, task: FuzzTask, result: Result) -> list[Gain]:
        fuzzed, gains = task.fuzzed, self._accept(result, Origin.MUTATION)
        if isinstance(fuzzed, Unit):
            gains += self._results.accept_lifts(fuzzed, result.lifts)
            self._store.grammar.add_lifts(fuzzed, result.lifts)
        else:
            failed = ((lift.queue_as, lift) for lift in result.lifts if lift.queue_as)
            self._results.queue.add(
                Row(state, fuzzed.input, lift, source=fuzzed.whole_source) for state, lift in failed
            )
        self._store.corpora.add(fuzzed, result.entries)
        self._misses[fuzzed.id] = result.misses
        if not isinstance(task, FixTask):
            self._mutator_states[fuzzed.id] = result.mutator_state
        if len(self._mutator_states) > _MOST_MUTATOR_STATES:
            del self._mutator_states[min(self._mutator_states, key=lambda name: self._stats[name].seconds)]
        self._errors[fuzzed.id] += bool(result.internal_error)
        if result.internal_error and self._errors[fuzzed.id] == _MOST_ERRORS:
            self._drop(fuzzed, f"its tasks fail with {result.internal_error.kind}")
        if result.steadied:
            self._store.update_unit(result.steadied)
            self._mains_seen = None
        if result.problem:
            self._drop(fuzzed, result.problem)
        self._running.remove(fuzzed)
        return gains

    def _drop(self, fuzzed: Fuzzed, problem: str) -> None:
        self._errors[fuzzed.id] = _MOST_ERRORS
        if isinstance(fuzzed, Unit):
            self._store.drop(fuzzed, problem)
        else:
            self._store.warn(f"the whole runs that vary {fuzzed.whole_source} are left out: {problem}")

    def indirect_focus(self) -> list[str]:
        symbols, reachability = self._project.graph.symbols, self._store.reachability
        return [
            f"{symbols[n].c_name} {'has no slot' if reachability.covered_share(n) else 'was never reached'}"
            + (f"; its caller {symbols[other].c_name} was fuzzed" if other is not None else "")
            for n, other in self._fuzzed_for_focus().items()
            if other != n
        ]
