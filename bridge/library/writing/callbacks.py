"""Writes a driver's callbacks. Each reads what it is given, and returns what the test's did."""

from __future__ import annotations

import re
from collections.abc import Iterator

from bridge.library.learning.interface import Interface
from bridge.library.learning.roles import Role, text_in
from bridge.library.learning.steps import Callback, Constant
from bridge.library.writing import spelling
from passes.tracing.declarations import Kind

# By the name that a driver uses, in the order of their definitions.
HELPERS = {
    "unread": "static const uint8_t *next_byte;\nstatic size_t unread;",
    "read_bytes": """/* So that the sanitizer checks them. */
static void read_bytes(const void *bytes, size_t count)
{
    for (size_t at = 0; bytes && at < count; at++)
        (void)((const volatile char *)bytes)[at];
}""",
    "read_text": """/* So that the sanitizer checks it. */
static void read_text(const char *text)
{
    volatile size_t count = text ? strlen(text) : 0;
    (void)count;
}""",
    "save_input": """/* Writes the bytes into a new temporary file, and its name into `path`. */
static void save_input(char *path, const char *suffix, const void *bytes, size_t count)
{
    const char *folder = getenv("TMPDIR");
    snprintf(path, PATH_MAX, "%s/fuzz-XXXXXX%s", folder ? folder : "/tmp", suffix);
    int fd = mkstemps(path, (int)strlen(suffix));
    if (fd < 0 || write(fd, bytes, count) != (ssize_t)count || close(fd)) {
        perror(path);
        exit(EXIT_FAILURE);
    }
}""",
}
_UNUSED = re.compile(r"(?i)^_*unused_*|_+unused$")


def callback_lines(callback: Callback, name: str, interface: Interface) -> list[str]:
    signature, own = callback.type.pointee, callback.function.parameters
    assert signature and signature.target
    names = spelling.Names(())
    wishes = (own[n].name if n < len(own) else "" for n in range(len(signature.parameters)))
    parameters = [names.new(_UNUSED.sub("", wish)).replace("the_", "") for wish in wishes]
    listed = ", ".join(map(spelling.declaration, signature.parameters, parameters)) or "void"
    head = "static " + spelling.declaration(signature.target, f"{name}({listed})")
    body = list(_statements(callback, parameters, interface))
    return (
        [head, "{", *(f"    {line}" for line in body), "}"]
        if len(body) > 1
        else [f"{head} {{{''.join(f' {line} ' for line in body)}}}"]
    )


def _statements(callback: Callback, names: list[str], interface: Interface) -> Iterator[str]:
    function, signature = callback.function, callback.type.pointee
    assert signature and signature.target
    model, returned = interface.callback_model(function), ""
    if len(names) != len(function.parameters):
        names = []
    if model.fills is not None and names:
        room = f"(size_t){names[model.room]}"
        yield f"size_t taken = unread < {room} ? unread : {room};"
        yield f"memcpy({names[model.fills]}, next_byte, taken);"
        yield "next_byte += taken, unread -= taken;"
        yield from [f"*{names[model.count]} = taken;"] if model.count is not None else []
        returned = "taken" * (model.count is None)
    for index, role in interface.roles(function).items() if names and model.fills is None else ():
        seen, element = (
            [call.arguments[index] for call in interface.calls[function]],
            function.parameters[index].type.element,
        )
        if role.role is Role.COUNTED and role.length is not None:
            length = names[role.length]
            is_signed = function.parameters[role.length].type.is_signed
            yield f"read_bytes({names[index]}, {f'{length} > 0 ? {length} : 0' if is_signed else length});"
        elif role.role is Role.TEXT and element and element.name == "char" and any(text_in(one) for one in seen):
            yield f"read_text({names[index]});"
    if signature.target.kind is not Kind.VOID:
        returned = returned or (names[model.returns] if model.returns is not None and names else "")
        yield f"return {returned or Constant(model.result.number if model.result else 0, signature.target).text};"
