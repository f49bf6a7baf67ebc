"""Lifts chosen values in this process, and says what the unit and the whole program made of them."""

from contextlib import contextmanager

from support import Bench

from bridge.carving.replay import replay
from bridge.system.jobs import Want
from bridge.system.journal import Ending
from bridge.triage.lifter import Lifter


class Recording:
    def __init__(self, project):
        self.project = project

    def unit(self, function):
        return self.project.units.named(function)

    def slots(self, unit):
        """Those that have a place in memory, by name."""
        return {slot.name: slot for slot in unit.slots if slot.sinks}

    def entry(self, unit, values):
        assert values.keys() <= {slot.name for slot in unit.slots}, [slot.name for slot in unit.slots]
        given = [(slot, values.get(slot.name, slot.recorded)) for slot in unit.slots]
        return self.project.runnable(unit).entry([v if isinstance(v, bytes) else s.value_of(v) for s, v in given])

    def play(self, unit, entries):
        return replay(self.project.executor, self.project.runnable(unit).file(), entries, self.project.results.reached)

    def lift(self, unit, values):
        """Returns the run of the whole program. The unit must take the values without failing, and they must arrive."""
        project, entry = self.project, self.entry(unit, values)
        assert self.play(unit, [entry])[0].ending is Ending.RETURNED
        (lift,) = Lifter(project.executor, project.runnable(unit)).lift_all([entry], project.judge(1), always=True)
        assert lift.arrived
        return project.executor.run(lift.judgement.input, want=Want.PINNED | Want.OUTPUT)


@contextmanager
def recorded(folder, source, *arguments, files=None, **how):
    bench = Bench(folder)
    bench.build(source)
    for name, contents in (files or {}).items():
        bench.write(name, contents)
    bench.record(*arguments, **how)
    with bench.project() as project:
        yield Recording(project)
