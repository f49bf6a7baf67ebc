"""From one system input to its units."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from bridge.carving.gateways import fuzz_targets_in, gateways_of, is_worth_carving
from bridge.carving.history import Histories
from bridge.carving.recorder import CarvedCall, carve_calls, choose_calls
from bridge.carving.replay import BrokenUnit
from bridge.carving.view import view_of
from bridge.slots.codecs.registry import registry
from bridge.slots.inference.assemble import assemble
from bridge.slots.inference.choose import MAX_SLOTS, Group, choose
from bridge.slots.inference.confirm import investigate
from bridge.slots.inference.domains import learn_domain
from bridge.slots.inference.matcher import SEARCHED_BYTES, Matcher
from bridge.slots.inference.propose import Proposer
from bridge.slots.inference.reuse import slots_in
from bridge.slots.inference.streams import stream_slots, target_slot
from bridge.slots.inference.subject import FittedSlot, Subject
from bridge.slots.inference.trials import Question, Trials
from bridge.slots.influence import influences
from bridge.slots.model import Buffer, CarvedUnit, Slot, SlotKind, Unit
from bridge.slots.plan import RunnableUnit
from bridge.slots.stability import steadied
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor
from bridge.system.jobs import CallId
from bridge.system.journal import Ending, SurveyedCall
from bridge.system.run import Run
from bridge.workspace.files import digest_of
from bridge.workspace.settings import Matching

# The time for perturbing one input. Small programs need a second or two.
PERTURBING_SECONDS = 60.0
_CONFIRMING_SHARE = 0.7
NOT_FOLLOWED = "an input was not carved, since its run was too slow or too large to follow"
_CUT_OFF = "time ran out while looking for slots, so some are missing: a smaller seed helps"
_LONG_SOURCE = f"past its first {SEARCHED_BYTES >> 10} KB, an input was searched for plain strings alone"


@dataclass(frozen=True)
class _Draft:
    """A call with the places that will be its slots."""

    subject: Subject
    groups: list[Group]
    streams: list[Slot]
    left_out: int = 0  # places that hold input too

    @property
    def call(self) -> CarvedCall:
        return self.subject.call

    @property
    def has_slots(self) -> bool:
        return bool(self.groups or self.streams)

    @property
    def is_faithful(self) -> bool:
        return not self.call.examination.divergence


class Carver:
    """`surveyed` is the input's run from `survey`. Runs that fail on the way, or that reach beyond `known`, are kept in
    `trials.byproducts`."""

    def __init__(self, executor: Executor, surveyed: Run, known: Coverage | None = None) -> None:
        self._executor, self._surveyed = executor, surveyed
        self._matcher = Matcher(surveyed.input, registry(executor.settings.codecs))
        self._names: Counter[str] = Counter()
        self._targets = fuzz_targets_in(surveyed, executor.graph)
        gateways = gateways_of(surveyed, executor.server.folder) | dict.fromkeys(self._targets, 1.0)
        self._gateways = {
            call: share for call, share in gateways.items() if is_worth_carving(executor.graph, call.function)
        }
        self._streams_only: set[CallId] = set()
        histories = Histories(executor.graph, surveyed)
        self._calls = {call.id: call for call in surveyed.journal.calls()}
        self._history_of = histories.of
        self.unaffected = 0  # of the earlier units
        self.trials = Trials(executor, surveyed, self._matcher.codecs, known)

    def units(
        self,
        functions: Collection[int] | None = None,
        calls: int = 0,
        seconds: float = PERTURBING_SECONDS,
        with_gateways: bool = False,
        earlier: Sequence[Unit] = (),
    ) -> Iterator[CarvedUnit]:
        """`with_gateways` adds those calls to the ones of the `functions`. `earlier` are their outdated units."""
        yield from (unaffected := self._unaffected_units(earlier))
        self.unaffected, but = len(unaffected), {item.unit.call.function for item in unaffected}
        with_gateways |= any(unit.retains and unit.symbol != "main" for unit in earlier)
        executor, keep = self._executor, calls or self._executor.settings.calls
        # One more is carved than is kept, since some turn out to have no slot.
        chosen = choose_calls(executor, self._surveyed, functions, keep + 1)
        chosen += self._gateways_beyond(chosen) if with_gateways or functions is None else ()
        chosen = [call for call in chosen if call.id.function not in but]
        # The stream is all that a gateway is carved for, and that takes no trial, each of which would repeat the start.
        asked = {call.id for call in chosen if functions is None or call.id.function in functions}
        self._streams_only = {call for call, retains in self._gateways.items() if retains} - asked
        kept: Counter[int] = Counter()
        spent, done = 0.0, 0
        for batch in carve_calls(executor, self._surveyed, chosen):
            # What one batch leaves of its time goes to the next.
            subjects = self._subjects(batch)
            started, done = time.monotonic(), done + len(batch)
            share = seconds * done / len(chosen) - spent
            by_function: dict[int, list[_Draft]] = defaultdict(list)
            for draft in self._drafts(subjects, started + _CONFIRMING_SHARE * share):
                by_function[draft.call.id.function].append(draft)
            best = [
                draft
                for number, drafts in by_function.items()
                for draft in _best(drafts, keep - kept[number], self._gateways)
            ]
            kept.update(draft.call.id.function for draft in best)
            best = [self._with_best_slots(draft, started + share) for draft in best]
            self._learn_domains(best, started + share)
            spent += time.monotonic() - started
            yield from map(self._unit, best)

    def _unaffected_units(self, earlier: Sequence[Unit]) -> list[CarvedUnit]:
        """Of an earlier build's units of this input, those of the functions in which the change has affected none.
        They get a new context, and keep their slots with no trial."""
        calls = {self._history_of(call): call for call in self._calls.values()} if earlier else {}
        affected = {unit.symbol for unit in earlier if unit.history not in calls}
        by_call: dict[CallId, list[Unit]] = defaultdict(list)
        for unit in (unit for unit in earlier if unit.symbol not in affected):
            by_call[calls[unit.history].id].append(unit)
        renewed: list[CarvedUnit] = []
        for batch in carve_calls(self._executor, self._surveyed, [self._calls[call] for call in by_call]):
            for subject in self._subjects(batch):
                for old in by_call[subject.call.id]:
                    if (slots := slots_in(subject, old)) is not None:
                        unit = self._unit_of(subject.call, slots, old.buffers, old.slots_left_out)
                        renewed.append(
                            self._steadied(
                                replace(unit, id=old.id, resets_libraries=old.resets_libraries), subject.call
                            )
                        )
        ids = {item.unit.id for item in renewed}
        affected = {unit.symbol for unit in earlier if unit.id not in ids}
        return [item for item in renewed if item.unit.symbol not in affected]

    def _gateways_beyond(self, chosen: Sequence[SurveyedCall]) -> list[SurveyedCall]:
        wanted, functions = self._gateways.keys() - {call.id for call in chosen}, self._executor.graph.functions
        return [c for c in self._calls.values() if c.id in wanted and not functions[c.id.function].obstacle]

    def notes(self) -> list[str]:
        """What was left out, for the user."""
        return [_CUT_OFF] * self.trials.cut_off + [_LONG_SOURCE] * (self._matcher.longest_source > SEARCHED_BYTES)

    def _subjects(self, calls: Sequence[CarvedCall]) -> list[Subject]:
        graph, max_len = self._executor.graph, self._executor.settings.max_len
        views = (view_of(graph, call.id.function, call.context, call.examination.reads) for call in calls)
        return [Subject(call, view, self._matcher, max_len) for call, view in zip(calls, views, strict=True)]

    def _drafts(self, subjects: Sequence[Subject], deadline: float) -> Iterator[_Draft]:
        graph = self._executor.graph
        if self._executor.settings.matching is Matching.SUBSTRING:
            for subject in subjects:
                guesses = Proposer(subject).substring_guesses()
                found = [subject.unconfirmed(replace(guess.slot, spans=guess.spans), guess.place) for guess in guesses]
                yield _Draft(subject, choose(found, has_streams=False)[:MAX_SLOTS], [])
            return
        targets = {s.call.id: fitted for s in subjects if s.call.id in self._targets and (fitted := target_slot(s))}
        yield from (_Draft(s, [[targets[s.call.id]]], []) for s in subjects if s.call.id in targets)
        subjects = [subject for subject in subjects if subject.call.id not in targets]
        for subject, found in zip(subjects, self._confirm(subjects, deadline), strict=True):
            number = subject.call.id.function
            takes_argv = graph.symbols[number].name == "main" and len(graph.functions[number].parameters) > 1
            streams = stream_slots(subject, takes_argv)
            yield _Draft(subject, choose(found, bool(streams)), streams)

    def _confirm(self, subjects: Sequence[Subject], deadline: float) -> list[list[FittedSlot]]:
        """For each call, the places that hold a part of the input."""
        wanted = ((n, subject) for n, subject in enumerate(subjects) if subject.call.id not in self._streams_only)
        asked = [(number, guesses) for number, subject in wanted for guesses in Proposer(subject).guesses()]
        answers = self.trials.answer([investigate(subjects[number], guesses) for number, guesses in asked], deadline)
        found: list[list[FittedSlot]] = [[] for _ in subjects]
        for (number, _), answer in zip(asked, answers, strict=True):
            if answer and (answer.slot.confirmed or answer.place.read):
                found[number].append(answer)
        return found

    def _with_best_slots(self, draft: _Draft, deadline: float) -> _Draft:
        """Those that the call depends on most, if it reads more than a unit keeps."""
        if len(draft.groups) <= MAX_SLOTS:
            return draft
        executor, matcher = self._executor, self._matcher
        runnable = RunnableUnit(
            self._unnamed_unit(draft), draft.call.context, matcher.input, executor.graph, matcher.codecs
        )
        by_sink = {slot.sinks[:1]: count for slot, count in influences(executor, runnable, deadline).items()}
        best = sorted(draft.groups, key=lambda group: -by_sink.get(group[0].slot.sinks[:1], 0))[:MAX_SLOTS]
        groups = [group for group in draft.groups if group in best]
        return replace(draft, groups=groups, left_out=len(draft.groups) - MAX_SLOTS)

    def _learn_domains(self, drafts: Sequence[_Draft], deadline: float) -> None:
        def learn(subject: Subject, group: Group, number: int) -> Question[None]:
            group[number] = yield from learn_domain(subject, group[number], is_first_sink=number == 0)

        questions = [
            learn(draft.subject, group, number)
            for draft in drafts
            for group in draft.groups
            for number, fitted in enumerate(group)
            if (number == 0 or fitted.slot.is_resizable) and fitted.slot.kind is not SlotKind.STREAM
        ]
        self.trials.answer(questions, deadline)

    def _unit(self, draft: _Draft) -> CarvedUnit:
        unit = self._unnamed_unit(draft)
        # Made of what a rebuild keeps, so that a unit's harness and corpus stay its own.
        name = digest_of(unit.input, unit.symbol, repr([(s.name, s.codec, s.spans, s.recorded) for s in unit.slots]))
        self._names[name] += 1
        unit_id = digest_of(name, str(self._names[name]), unit.layout)[:8]
        return self._steadied(replace(unit, id=unit_id), draft.call)

    def _steadied(self, unit: Unit, call: CarvedCall) -> CarvedUnit:
        executor, matcher = self._executor, self._matcher
        runnable = RunnableUnit(unit, call.context, matcher.input, executor.graph, matcher.codecs)
        entries = [runnable.entry(runnable.recorded)] if unit.is_fuzzable else []
        with suppress(BrokenUnit):  # its first turn tells the user
            unit = steadied(executor, runnable, entries)
        return CarvedUnit(unit, call.context.data)

    def _unnamed_unit(self, draft: _Draft) -> Unit:
        return self._unit_of(draft.call, *assemble(draft.subject, draft.groups, draft.streams), draft.left_out)

    def _unit_of(self, call: CarvedCall, slots: tuple[Slot, ...], buffers: tuple[Buffer, ...], left_out: int) -> Unit:
        graph = self._executor.graph
        symbol, function = graph.symbols[call.id.function], graph.functions[call.id.function]
        shape = repr((sorted(call.recorded.edges), call.context.object_count, [(s.name, s.codec) for s in slots]))
        expected = self._surveyed.coverage.edge_count if symbol.name == "main" else len(call.recorded.edges)
        return Unit(
            id="",
            symbol=symbol.name,
            function=symbol.c_name,
            file=function.file,
            line=function.line,
            input=self._surveyed.input.id,
            call=call.id,
            slots=slots,
            buffers=buffers,
            divergence=call.examination.divergence,
            cut_short=call.context.cut_short,
            fails=call.recorded.ending is Ending.FAILED,
            edges=len(call.recorded.edges),
            objects=call.context.object_count,
            ticks=call.examination.ticks,
            likeness=digest_of(symbol.name, shape)[:16],
            retains=1.0 if symbol.name == "main" else self._gateways.get(call.id, 0.0),
            ends_nonzero=bool(call.examination.result % (1 << 32)),
            slots_left_out=left_out,
            history=self._history_of(self._calls[call.id]),
            outline=call.context.outline,
            hands_on=call.examination.hands_on,
            replayed=call.examination.edges / max(1, expected) if call.examination.divergence else 1.0,
        )


def _best(drafts: list[_Draft], most: int, gateways: Collection[CallId]) -> list[_Draft]:
    """Calls with slots first, and of those gateways and the ones that add most edges. One without slots is enough."""
    chosen: list[_Draft] = []
    covered: set[int] = set()

    def merit(draft: _Draft) -> tuple[bool, bool, bool, int, int]:
        call, fresh = draft.call, len(draft.call.recorded.edges - covered)
        return draft.has_slots, draft.is_faithful, call.id in gateways, fresh, call.context.object_count

    while drafts and len(chosen) < most:
        best = max(drafts, key=merit)
        drafts = [draft for draft in drafts if draft is not best]
        is_first_faithful = best.is_faithful and not any(draft.is_faithful for draft in chosen)
        if best.has_slots or is_first_faithful or not chosen:
            chosen.append(best)
            covered |= best.call.recorded.edges
    return chosen
