"""Puts the files that inline assembly reads into the stored text, which then changes with them."""

import os
import re

# The strings that a macro has put side by side.
_JOINT = rb'"\s*"'
# .incbin \"logo.png\", 16, 32        .include \"macros.s\"
_DIRECTIVE = re.compile(
    rb'\.(incbin|include)(?:[ \t]|\\t|%s)*\\"((?:%s|[^"\\\n])+)\\"((?:(?:[ \t]|%s)*,(?:[ \t]|%s)*\d\w*){0,2})'
    % ((_JOINT,) * 4)
)


def with_embedded_files(text: bytes, folders: list[str]) -> bytes:
    """`folders` are searched after the current one, as by the assembler. Each line keeps its number."""

    def replace(found: re.Match[bytes]) -> bytes:
        name = os.fsdecode(re.sub(_JOINT, b"", found[2]))
        path = next(filter(os.path.isfile, (os.path.join(folder, name) for folder in ("", *folders))), None)
        before = text[text.rfind(b";\n", 0, found.start()) + 1 : found.start()]
        if not path or not re.search(rb"\b_*asm_*\b", before):
            return found[0]
        with open(path, "rb") as file:
            data = file.read()
        if found[1] == b"incbin":
            skip, count, *_ = (*(int(number, 0) for number in re.findall(rb"\d\w*", found[3])), 0, 0)
            data = b'.ascii "%s"' % _escaped(data[skip : skip + count if count else None])
        return _escaped(data) + b'"\n"' * found[0].count(b"\n")

    return _DIRECTIVE.sub(replace, text) if b".inc" in text else text


def reads_files(text: bytes) -> bool:
    return b".incbin" in text and bool(re.search(rb"\b_*asm_*\b[^;]*\.incbin", text))


def _escaped(data: bytes) -> bytes:
    return re.sub(rb"[^\w .]", lambda found: b"\\%03o" % found[0][0], data)
