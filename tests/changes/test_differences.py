"""What counts as changed: the code that is compiled, not the text."""

from contextlib import closing

import pytest
from pull_requests import FILES, Repository

from bridge.project.changes.base import Base
from bridge.project.changes.differences import Differences
from bridge.project.changes.revision import read_revision
from bridge.project.changes.snapshots import keep_snapshot
from bridge.project.project import Project
from bridge.workspace.workspace import Workspace


@pytest.fixture
def repository(tmp_path, monkeypatch):
    made = Repository(tmp_path / "wörk tree").start(FILES | {"Makefile": FILES["Makefile"].replace("abspath", "sort")})
    monkeypatch.chdir(made.folder)
    return made


def opened(repository):
    return closing(Project(Workspace(repository.make().folder / ".carve"), print, "./prog"))


def changes(repository):
    """The functions, the text of the lines, and what could not be followed."""
    with opened(repository) as project:
        differences = Differences(project, Base(project, read_revision("HEAD")))
        if differences.is_empty:
            return None
        change = differences.change()
        functions = {project.graph.symbols[number].c_name for number in change.functions}
    lines = [repository.text_at({"file": file, "line": line}).partition(": ")[2] for file, line in sorted(change.lines)]
    return functions, lines, differences.unfollowed


def test_an_edit_that_leaves_the_code_alone_changes_nothing(repository):
    repository.edit("store.c", "void store(", '/* Moves each assert down. */\n\n#define UNUSED "x"\nvoid store(')
    repository.edit("store.c", "length", "size").edit("store.c", "if (size > 15)\n", "if (size > (0x0f))")
    repository.edit("limits.h", "extern", "static inline int unused(void) { return 1; }\nextern")
    repository.edit("limits.h", "entry", "record").edit("store.c", "struct entry", "struct record")
    repository.edit("README.md", "program", "tool")
    assert changes(repository) is None


@pytest.mark.parametrize(
    ("file", "old", "new", "function", "lines"),
    [
        ("store.c", "ROOM 8", "ROOM 4", "pad", ["char *padding = malloc(ROOM);"]),
        ("table.c", "4, 8}", "4, 9}", "pad", ["memset(padding, ' ', widths[line[0] & 3]);"]),
        ("limits.h", "'#'", "';'", "is_mark", ["static inline int is_mark(char c) { return c == ';'; }"]),
        (
            "store.c",
            "    if (length > 15)\n        length = 15;\n",
            "",
            "store",
            ["memcpy(entry->name, line, length);"],
        ),
        ("store.c", "    puts(", "    if (!*line)\n        return;\n    puts(", "store", ["if (!*line)", "return;"]),
        (
            "limits.h",
            "int kind",
            "long kind",
            "store",
            [
                "struct entry *entry = calloc(1, sizeof *entry);",
                "memcpy(entry->name, line, length);",
                "puts(entry->name);",
            ],
        ),
    ],
    ids=["macro", "table", "inline", "removal", "addition", "type"],
)
def test_a_change_is_found_in_the_lines_that_use_it(repository, file, old, new, function, lines):
    assert changes(repository.edit(file, old, new)) == ({function}, lines, [])


def test_a_flag_is_followed_with_a_build_of_the_base_and_named_without(repository):
    repository.edit("Makefile", "-O1", "-O1 -DROOM=4")
    functions, _, (unfollowed,) = changes(repository)
    assert not functions and unfollowed.startswith("Makefile may have changed what is compiled")
    repository.git("stash")
    with opened(repository) as project:
        keep_snapshot(project, replaces=True)
    repository.git("stash", "pop")
    assert changes(repository) == ({"pad"}, ["char *padding = malloc(ROOM);"], [])


def test_a_renamed_file_has_changed_only_where_it_was_edited(repository):
    repository.git("mv", "store.c", "keep.c")
    assert changes(repository.edit("keep.c", "'!'", "'?'")) == ({"old_bug"}, ["if (line[0] == '?')"], [])


def test_a_submodule_is_compared_with_its_earlier_commit(repository, tmp_path):
    library = Repository(tmp_path / "library").start({"store.c": FILES["store.c"]})
    repository.git("rm", "-q", "store.c")
    repository.git("submodule", "-q", "add", library.folder, "lib")
    repository.edit("Makefile", "-O1", "-O1 -I. lib/store.c").commit()
    Repository(repository.folder / "lib").edit("store.c", "> 15", "> 99").commit()
    assert changes(repository) == ({"store"}, ["if (length > 99)"], [])


def test_a_generated_file_is_followed_to_the_lines_of_its_grammar(repository):
    grammar = "int action(int c)\n{\n    return c + 1;\n}\nint other(void) { return 2; }\n"
    repository.write("rules.y", grammar)
    repository.write(".gitignore", "prog\nrules.c\n")
    repository.commit().edit("rules.y", "+ 1", "+ 2")
    repository.write("rules.c", '#line 1 "rules.y"\n' + grammar.replace("+ 1", "+ 2"))
    functions, lines, (unfollowed,) = changes(repository)
    assert (functions, lines) == ({"action"}, ["return c + 2;"]) and "only by its lines" in unfollowed


def test_a_template_and_a_member_initializer_change_their_users(repository):
    source = (
        "#include <array>\nstruct Box { int size = 4; };\n"
        "template <class T> T twice(T value) { return value + value; }\n"
        "int sized()\n{\n    Box box;\n    return box.size;\n}\n"
        "int doubled() { return twice(2); }\nint same() { return std::array<int, 2>{}[1]; }\n"
    )
    repository.write("more.cc", source)
    repository.edit("Makefile", "-O1", "-O1 more.cc").commit()
    functions, lines, _ = changes(repository.edit("more.cc", "= 4", "= 5").edit("more.cc", "value + ", "2 * "))
    assert functions == {"sized", "twice"} and "Box box;" in lines
