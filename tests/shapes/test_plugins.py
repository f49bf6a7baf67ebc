"""Libraries that the program loads with dlopen."""

from pathlib import Path

import pytest

HOST = r"""
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>
int is_ready, registered;
int shared_name(void) { return 1; }
void enrol(int number) { registered += is_ready ? number : 1000; }
int main(int argc, char **argv) {
    char line[64] = "";
    is_ready = 1;
    fgets(line, sizeof line, stdin);
    for (int i = 1; i < argc; i++) {
        if (strchr(argv[i], '/') && !fopen(argv[i], "r")) return 2;
        void *plugin = dlopen(argv[i], RTLD_NOW);
        if (!plugin || dlsym(plugin, "absent") || !dlerror() || dlerror()) return 3;
        int (*run)(const char *) = (int (*)(const char *))dlsym(plugin, "run");
        if (run(line) != 10 * i || registered != i * (i + 1) / 2 || shared_name() != 1) return 4;
        dlclose(plugin);
    }
    return 0;
}
"""
PLUGIN = r"""
#include <string.h>
void enrol(int number);
__attribute__((constructor)) static void start(void) { enrol(NUMBER); }
__attribute__((visibility("hidden"), noinline)) int shared_name(void) { return 10 * NUMBER; }
int run(const char *line) {
    volatile char text[12];
    size_t size = strlen(line);
    memcpy((char *)text, line, NUMBER == 2 || size < sizeof text ? size : sizeof text);
    return shared_name();
}
"""


@pytest.fixture
def host(bench):
    bench.build(HOST, "-rdynamic", "-ldl", "-Wl,-rpath,$ORIGIN/lib")
    for number, path in ((1, "lib/one.so"), (2, "two.so")):
        bench.write(f"plugin{number}.c", PLUGIN.replace("NUMBER", str(number)))
        (bench.folder / "lib").mkdir(exist_ok=True)
        bench.run("carve-cc", "-g", "-shared", "-fPIC", f"plugin{number}.c", "-o", path)
    return bench


@pytest.mark.slow
def test_plugins_with_the_same_names_are_carved_and_start_when_they_are_loaded(host):
    told = host.record("one.so", "./two.so", stdin="short\n", options=["--fixed-args"]).stderr
    assert "one.so, two.so" in told and "warning" not in told and "not instrumented" not in told
    units = host.units()
    assert all(unit["faithful"] for unit in units) and len(host.units("run")) == 2
    lifts = [host.lift(unit["id"], line=b"a line that is much too long\n") for unit in host.units("run")]
    assert all("crash" in lift for lift in lifts)
    (finding,) = host.ask("report")["findings"]
    assert finding["function"] == "run" and "plugin2.c" in host.bridge("report").stdout
    assert Path(finding["input"], "files/two.so").read_bytes() == (host.folder / "two.so").read_bytes()


def test_a_plugin_that_is_rebuilt_without_carve_cc_is_named(host):
    host.record("one.so", stdin="short\n", options=["--fixed-args"])
    host.run("clang", "-shared", "-fPIC", "plugin1.c", "-o", "lib/one.so")
    told = host.record("one.so", stdin="short\n", options=["--fixed-args"]).stderr
    assert "one.so is loaded with dlopen, and is not instrumented: carve-cc did not build it" in told


def test_plugins_may_be_named_by_paths_that_the_recording_has_to_rewrite(host):
    (host.folder / "lib").rename(host.folder.parent / "elsewhere")
    told = host.record("../elsewhere/one.so", host.folder / "two.so", stdin="short\n", options=["--fixed-args"]).stderr
    assert "one.so, two.so" in told and "not instrumented" not in told and len(host.units("run")) == 2
    host.run("clang", "-rdynamic", "prog.c", "-ldl", "-o", "own-build")
    (folder,) = host.ask("report")["corpus"]
    host.run("sh", f"{folder}/run.sh", "./own-build")
