"""The passes, on the IR that each clang makes of small programs."""

import platform
import subprocess
from functools import cache

import pytest
from recording_support import CLANGS
from support import PROGRAMS

from bridge.toolchain.modules import FRONT_END_FLAGS
from passes.analysis import Analysis
from passes.callgraph import CallGraph
from passes.emitter import Variant
from passes.facts import Shape
from passes.instrument import facts_of, instrument

pytestmark = pytest.mark.parametrize("clang", CLANGS)

AWKWARD = r"""
#include <stdarg.h>
typedef int (*handler)(void *);
struct odd { int x; } odd;
int größe, renamed __asm__("other.name");
extern struct undefined opaque;
int first(void *p) { return !p; }
handler returns_function(int n) { return n ? first : 0; }
long returns_constant(void) { return (long)&opaque + (long)&odd.x; }
int same_target(int n) { int r = 0; switch (n) { case 1: case 2: r = 1; case 3: break; default: r = größe; } return r; }
int computed(int n) { static void *to[] = {&&a, &&b}; goto *to[n]; a: n++; b: return n && renamed || n > 4; }
int tail(void *p) { __attribute__((musttail)) return first(p); }
int assembly(int n) { __asm__("# @first" : "+r"(n)); __asm__ goto("" :::: out); n++; out: return n; }
int ignores_rest(int n, ...) { return n; }
inline int inlined(int n) { return n ? 2 : 3; }
static inline __attribute__((always_inline)) int always(int n) { return n < 3; }
int old_style(a, b) char a; float b; { return inlined(a) + always(b); }
void release(int (*p)[2]);
void cleans(int n) { for (int i = 0; i < n; i++) { __attribute__((cleanup(release))) int v[2] = {i}; if (i) break; } }
_Noreturn void forever(void) { for (;;) {} }
"""
GRAPH = """
int direct, indirect, from_table, in_context, unused, *pointing = &indirect;
extern int shared;
int elsewhere(void);
static int callee(void) { return direct + elsewhere(); }
static int taken(void) { return *pointing; }
static int listed(void) { return from_table; }
int held(void) { return in_context; }
static int (*const table[])(void) = {listed};
int apply(int (*callback)(void)) { return callback(); }
int root(int n) { return callee() + apply(taken) + table[n](); }
int outsider(void) { return unused + root(0); }
"""
OTHER = "int shared, hidden;\nstatic int callee(void) { return hidden; }\nint elsewhere(void) { return shared; }\n"


@cache
def analysed(clang, source, label="a.c", flags=()):
    command = [clang, "-fsanitize=address", *flags, *FRONT_END_FLAGS, "-x", "c", "-", "-o", "-"]
    return Analysis(subprocess.run(command, input=source, capture_output=True, text=True, check=True).stdout, label)


def graph_of(clang, *sources):
    return CallGraph([facts_of(analysed(clang, source, f"{n}.c")) for n, source in zip("ab", sources, strict=False)])


def reached(graph, function, *in_context):
    numbers = graph.reachable(graph.index[function], [graph.index[name] for name in in_context])
    return {graph.symbols[number].name for number in numbers}


@pytest.mark.parametrize("flags", [(), ("-fsanitize=undefined", "-fno-sanitize=function"), ("-fexceptions",)])
@pytest.mark.parametrize("source", [AWKWARD, (PROGRAMS / "calls.c").read_text()], ids=["awkward", "calls"])
def test_its_own_clang_reads_and_verifies_every_variant(clang, source, flags):
    for variant in Variant:
        ir = instrument(analysed(clang, source, flags=flags), variant)
        assert "@carve.symbols = " in ir
        command = [clang, "-w", "-x", "ir", "-", "-c", "-emit-llvm", "-o", "/dev/null"]
        done = subprocess.run(command, input=ir, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


def test_a_call_reaches_what_it_calls_what_it_takes_the_address_of_and_their_globals(clang):
    functions = {"root", "callee@a.c", "apply", "taken@a.c", "listed@a.c", "elsewhere"}
    variables = {"direct", "pointing", "indirect", "table@a.c", "from_table", "shared"}
    assert reached(graph_of(clang, GRAPH, OTHER), "root") == functions | variables


def test_a_function_pointer_in_the_context_makes_its_function_reachable(clang):
    graph = graph_of(clang, GRAPH, OTHER)
    assert reached(graph, "apply") == {"apply"}
    assert reached(graph, "apply", "held") == {"apply", "held", "in_context"}


def test_callers_come_nearest_first_and_imports_are_what_no_module_defines(clang):
    graph, alone = graph_of(clang, GRAPH, OTHER), graph_of(clang, GRAPH)
    callers = graph.callers(graph.index["elsewhere"])
    assert [graph.symbols[number].name for number in callers] == ["callee@a.c", "root", "outsider"]
    assert graph.imports(graph.reachable(graph.index["root"])) == set()
    assert alone.imports(alone.reachable(alone.index["root"])) == {"elsewhere"}


def test_each_way_out_of_a_branch_is_an_edge_with_its_line(clang):
    source = (
        "int f(int n) {\n if (n == 77)\n return 1;\n switch (n) { case 5: return 2; case 9: return 3; }\n return 0; }"
    )
    graph = graph_of(clang, source)
    assert [graph.locate_edge(edge)[1] for edge in range(graph.edge_count)] == [1, 2, 2, 4, 4, 4]
    assert graph.functions[0].compared == (77, 5, 9)


def test_the_last_operand_of_a_condition_has_edges_though_it_has_no_branch(clang):
    graph = graph_of(clang, "int f(int a, int b) {\n return a &&\n b; }")
    assert graph.edge_count == 1 + 2 + 2


@pytest.mark.parametrize(
    ("code", "edges"), [("if (weak) weak();", 2), ("return n && weak;", 4), ("do n++; while (1);", 0)]
)
def test_a_condition_has_edges_if_only_the_linker_decides_it_but_not_if_the_source_does(clang, code, edges):
    graph = graph_of(clang, f"void weak(void) __attribute__((weak));\nint f(int n) {{ {code} return 0; }}")
    assert graph.edge_count == 1 + edges


def test_a_strong_definition_stands_for_its_name_whatever_the_link_order(clang):
    weak, strong = "__attribute__((weak)) int f(void) { return 0; }", "int used;\nint f(void) { return used; }"
    assert reached(graph_of(clang, weak, strong), "f") == reached(graph_of(clang, strong, weak), "f") == {"f", "used"}


def test_variables_have_the_sizes_that_their_own_clang_gives_them(clang):
    types = ["struct { char c; __int128 n; }", "_BitInt(100)", "long double", "struct { char c; int n : 3; }"]
    source = "".join(f"{item} v{n}[3]; char size{n}[sizeof v{n}];" for n, item in enumerate(types))
    sizes = {symbol.name: symbol.size for symbol in graph_of(clang, source).symbols}
    assert [sizes[f"v{n}"] for n in range(len(types))] == [sizes[f"size{n}"] for n in range(len(types))]


def test_lookups_in_constant_tables_are_marked_but_not_those_by_a_byte(clang):
    source = """
        static const short next[40] = {1, 2, 3, [39] = 4}, by_byte[256] = {[255] = 1};
        short changing[40];
        int steps(int n) { return next[n]; }
        int others(int n) { return by_byte[n] + changing[n] + next[3]; }
    """
    assert [function.has_lookups for function in graph_of(clang, source).functions.values()] == [True, False]
    assert instrument(analysed(clang, source), Variant.FUZZ).count("store i8 1, ") == 1


def test_parameters_have_their_names_and_cyclic_types(clang):
    source = "typedef struct n { struct n *next; unsigned short size; } n;\nint f(const n *list) { return list->size; }"
    (parameter,) = graph_of(clang, source).functions[0].parameters
    following, size = parameter.type.target.members
    assert parameter.name == "list" and following.type.target is parameter.type.target
    assert (size.name, size.offset, size.type.shape, size.type.signed) == ("size", 8, Shape.INTEGER, False)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs SSE")
def test_the_functions_of_clangs_own_headers_are_not_the_programs(clang):
    graph = graph_of(clang, "#include <emmintrin.h>\nint f(char c) { return _mm_movemask_epi8(_mm_set1_epi8(c)); }")
    assert [graph.symbols[number].name for number in graph.functions] == ["f"]
    assert graph.imports(graph.reachable(0)) == set()
