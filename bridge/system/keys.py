"""Keystrokes by the names on the keys, as xterm spells them."""

import re
from itertools import groupby

from bridge.printable import quoted

_BY_LETTER = dict(zip("ABCDHFPQRSZ", "Up Down Right Left Home End F1 F2 F3 F4 BackTab".split(), strict=True))  # noqa: SIM905
_BY_NUMBER = {1: "Home", 2: "Insert", 3: "Delete", 4: "End", 5: "PageUp", 6: "PageDown", 7: "Home", 8: "End"}
_BY_NUMBER |= {code: f"F{n}" for n, code in enumerate((11, 12, 13, 14, 15, 17, 18, 19, 20, 21, 23, 24), 1)}
_BY_BYTE = {0x09: "Tab", 0x0A: "Enter", 0x0D: "Return", 0x1B: "Escape", 0x7F: "Backspace"}
_MODIFIERS = {1: "Shift-", 2: "Alt-", 4: "Ctrl-"}
# ESC [ 6 ~        ESC O D        ESC [ 1 ; 5 C        text        any other byte
_KEY = re.compile(rb"\x1b[\[O](\d{1,2})?(?:;([2-8]))?([A-DFHP-SZ~])|([ -~\x80-\xff]+)|.", re.DOTALL)
_MOST_NAMES = 60
# For a dictionary: a library such as ncurses decodes these with no edge or comparison that a fuzzer sees.
SEQUENCES = (
    *(b"\x1b%c%c" % (mode, letter) for mode in b"O[" for letter in b"ABCDHF"),
    *(b"\x1b[%d~" % number for number in (2, 3, 5, 6, 15)),
    *(b"\x1bOP", b"\x1b[Z", b"\x1b[1;5C", b"\x7f", b"\r"),
)


def key_names(keys: bytes) -> str:
    """`PageDown Left*3 "text" Ctrl-Q`"""
    runs = [(name, len(list(same))) for name, same in groupby(map(_name, _KEY.finditer(keys)))]
    names = [name + f"*{count}" * (count > 1) for name, count in runs]
    return " ".join(names[:_MOST_NAMES]) + f" ... ({len(keys):,} bytes)" * (len(names) > _MOST_NAMES)


def _name(key: re.Match[bytes]) -> str:
    if key[3]:
        name = _BY_NUMBER.get(int(key[1] or 0)) if key[3] == b"~" else _BY_LETTER[key[3].decode()]
        held = "".join(word for bit, word in _MODIFIERS.items() if int(key[2] or 1) - 1 & bit)
        return held + name if name else f"Escape {quoted(key[0][1:])}"
    return quoted(key[4]) if key[4] else _BY_BYTE.get(key[0][0]) or f"Ctrl-{chr(key[0][0] + 0x40)}"
