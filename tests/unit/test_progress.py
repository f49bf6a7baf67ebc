"""What the user is told during a long compile."""

from bridge.toolchain.progress import Progress


def test_a_long_compile_tells_its_count_and_the_time_left_but_not_for_each_file():
    told, times = [], iter([0, 4, 8, 9, 14, 20])
    progress = Progress("compiling", [10, 20, 10, 20, 40], 2, told.append, lambda: next(times))
    for number, seconds in enumerate([4, 8, 4, 8, 16]):
        progress.finish(number, seconds)
    assert told == ["compiling: 2 of 5 files, about 12 s left", "compiling: 4 of 5 files, about 6 s left"]
