"""Adds what the user's build with _FORTIFY_SOURCE checks and ASan does not.

That is a size which libc is given and which the buffer does not have, and from level 2 on a string that runs from one
member of a struct into the next. A check follows its call, so that a real overflow has ASan's report.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from passes.emitter import Emitter
from passes.text import NAME, ModuleText, is_pointer, split_operands, type_end

# The numbers of the arguments with the buffer and with its count of items, and the size of an item.
_SIZED = {
    name: row
    for names, row in {
        "snprintf vsnprintf fgets fgets_unlocked getcwd gethostname getdomainname getlogin_r": (0, 1, 1),
        "read pread pread64 recv recvfrom readlink confstr ttyname_r ptsname_r": (1, 2, 1),
        "readlinkat inet_ntop": (2, 3, 1),
        "swprintf vswprintf fgetws fgetws_unlocked": (0, 1, 4),
        "mbstowcs mbsrtowcs wcslcpy wcslcat wcsncpy wcpncpy": (0, 2, 4),
        "strlcpy strlcat strncpy stpncpy wcstombs wcsrtombs": (0, 2, 1),
        "mbsnrtowcs": (0, 3, 4),
        "wcsnrtombs": (0, 3, 1),
        "poll ppoll": (0, 1, 8),
        "getgroups": (1, 0, 4),
    }.items()
    for name in names.split()
}
# glibc holds these to the whole object, at any level.
_NOT_BY_MEMBER = {"read", "pread", "pread64", "recv", "recvfrom", "fread", "fread_unlocked"}
# Each leaves a string in its first argument, with characters of this size.
_WRITES_TEXT = dict.fromkeys(("strcpy", "stpcpy", "strcat", "strncat", "sprintf", "vsprintf", "gets"), 1)
_WRITES_TEXT |= dict.fromkeys(("wcscpy", "wcpcpy", "wcscat", "wcsncat"), 4)
_PATH_MAX = 4096

#   %call = call i32 (ptr, i64, ptr, ...) @snprintf(ptr noundef %arraydecay, i64 noundef 64, ptr noundef @.str) #3
_CALL = re.compile(rf"  (?:%{NAME} = )?(call|invoke) [^@]*@(\w+)\((.*)\)")
_ATTRIBUTES = re.compile(r"^(?: (?:noundef|nonnull|align \d+|dereferenceable\(\d+\)))* ")
_DEFINES = re.compile(rf"  (%{NAME}) = (getelementptr .*)")
# getelementptr inbounds [8 x i8], ptr %name, i64 0, i64 0
# getelementptr inbounds (%struct.s, ptr @g, i32 0, i32 1)
_ADDRESS = re.compile(r"getelementptr (?:inbounds |nuw )*(?:\((.*)\)|(.*))")
_TEXT_ARRAY = re.compile(r"\[(\d+) x i(8|32)\]")


class Fortifier:
    def __init__(self, module: ModuleText, level: int, emit: Emitter) -> None:
        self._module, self._level, self._emit = module, level, emit
        self._libcs = {header.token for header in module.declarations}
        self._object_size = f"llvm.objectsize.i64.p0{'i8' * emit.typed}"
        self._globals = {f"@{variable.token}": variable.type for variable in module.variables}

    def declarations(self) -> list[str]:
        pointer = self._emit.pointer
        return [
            "declare void @carve_fortify_size(i64, i64, i64) nounwind",
            f"declare void @carve_fortify_text(i64, {pointer}, i64) nounwind",
            *[f"declare i64 @{self._object_size}({pointer}, i1, i1, i1)"] * (self._object_size not in self._libcs),
        ]

    def add_checks(self, body: Sequence[str]) -> list[str]:
        addresses = {found[1]: found[2] for line in body if (found := _DEFINES.match(line))}
        out: list[str] = []
        for line in body:
            call = _CALL.match(line)
            checks = self._checks(call[2], call[3], addresses) if call and call[2] in self._libcs else []
            if checks:
                checks[-1] += "".join(re.findall(r", !dbg !\d+", line))
            out += [*checks, line] if call and call[1] == "invoke" else [line, *checks]
        return out

    def _checks(self, name: str, listed: str, addresses: dict[str, str]) -> list[str]:
        if name not in _SIZED and name not in _WRITES_TEXT and name not in ("realpath", "fread", "fread_unlocked"):
            return []
        emit, out, given = self._emit, list[str](), [_typed(operand) for operand in split_operands(listed)]
        at, count, unit = _SIZED.get(name, (int(name == "realpath"), 2, 1))
        if len(given) <= at or not is_pointer(given[at][0]):
            return []
        member = self._member_size(given[at][1], addresses) if self._level > 1 and name not in _NOT_BY_MEMBER else 0
        buffer = f"{emit.pointer} {emit.cast(out, given[at][1], given[at][0], emit.pointer)}"
        if name in _WRITES_TEXT:
            return [*out, f"  call void @carve_fortify_text(i64 {member}, {buffer}, i64 {_WRITES_TEXT[name]})"] * (
                member > 0
            )
        factors = [("i64", str(_PATH_MAX))] if name == "realpath" else given[count : count + 1]
        factors += [("i64", str(unit))] if name in _SIZED or name == "realpath" else given[1:2]
        if len(factors) < 2 or any(ir_type not in ("i32", "i64") for ir_type, _ in factors):
            return []
        room, is_dynamic = str(member or emit.value()), "true" if self._level > 2 else "false"
        if not member:
            out.append(f"  {room} = call i64 @{self._object_size}({buffer}, i1 false, i1 true, i1 {is_dynamic})")
        sizes = ", ".join([f"i64 {emit.resize(out, value, ir_type, 'i64')}" for ir_type, value in factors])
        return [*out, f"  call void @carve_fortify_size(i64 {room}, {sizes})"]

    def _member_size(self, pointer: str, addresses: dict[str, str]) -> int:
        """If it leads to the start of an array of characters that is followed by another member. Else zero."""
        ir_type, indices = self._globals.get(pointer, ""), ["0"]
        while found := _ADDRESS.fullmatch(addresses.get(pointer, pointer)):
            ir_type, base, *rest = split_operands(found[1] or found[2])
            indices = [_typed(item)[1] for item in rest if item[0] != "!"][1:] + indices
            pointer = _typed(base)[1] if _TEXT_ARRAY.fullmatch(ir_type) else ""
        # The last member may stand for an array of any length.
        is_followed = False
        for step, index in enumerate(indices):
            if (array := _TEXT_ARRAY.fullmatch(ir_type)) and is_followed and set(indices[step:]) == {"0"}:
                return int(array[1]) * int(array[2]) // 8
            members = split_operands(self._module.types.get(ir_type, "").strip("<{ }>"))
            if members and index.isdecimal() and int(index) < len(members) and not ir_type.startswith("%union"):
                ir_type, is_followed = members[int(index)], int(index) < len(members) - 1
            elif ir_type.startswith("["):
                ir_type, is_followed = ir_type.partition(" x ")[2][:-1], False
            else:
                return 0
        array = _TEXT_ARRAY.fullmatch(ir_type)
        return int(array[1]) * int(array[2]) // 8 if array and is_followed else 0


def _typed(operand: str) -> tuple[str, str]:
    end = type_end(operand, 0)
    return operand[:end], _ATTRIBUTES.sub("", operand[end:])
