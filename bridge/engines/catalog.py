"""The engines by name."""

from bridge.engines.afl import Afl
from bridge.engines.atheris import Atheris
from bridge.engines.blind import Blind
from bridge.engines.engine import Engine
from bridge.engines.libfuzzer import LibFuzzer

ENGINES: dict[str, Engine] = {engine.name: engine for engine in (LibFuzzer(), Afl(), Atheris(), Blind())}
# Whole runs are fuzzed by this one, whichever fuzzes the units.
WHOLE_RUN_ENGINE = ENGINES[LibFuzzer.name]
