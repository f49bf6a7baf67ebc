"""What the user is told during a long compile."""

from bridge.toolchain.progress import Progress


def test_a_long_compile_tells_its_count_and_the_time_left_but_not_for_each_file():
    told, times = [], iter([0, 1, 6, 7, 20, 30])
    progress = Progress("compiling", [10, 20, 10, 40, 20], told.append, lambda: next(times))
    for number in range(5):
        progress.finish(number)
    assert told == ["compiling: 2 of 5 files, about 14 s left", "compiling: 4 of 5 files, about 5 s left"]
