"""Keeps a program from configuring the sanitizer. Its hooks would clash with the runtime's, or run before the runtime
has started, and reports that it sends elsewhere would be lost."""

import re

_PREFIX = b"program"
# const char *__asan_default_options(void) {
_DEFINED_HOOK = re.compile(
    rb"(__(?:[a-z]+san_(?:default_options|default_suppressions|on_error|on_report|is_turned_off)"
    rb"|sanitizer_(?:malloc_hook|free_hook|report_error_summary|on_print|weak_hook_\w+|cov_\w+)))"
    rb"\s*\([^(){};]*\)(?:\s|__attribute__\s*\(\([^{};\n]*\)\)|(?<=\n)#.*\n)*\{"
)
# __sanitizer_set_report_path("asan.log");          A declaration has `void` in front, and so matches the first part.
_SETTER = re.compile(
    rb"void\s+__\w+_set_\w+|(__(?:sanitizer_set_report_(?:path|fd)|(?:sanitizer|asan)_set_death_callback))\b"
)
# In assembly, so that it fits any declaration.
_DOES_NOTHING = rb'__asm__(".pushsection .text\n.weak NAME\n.type NAME, %function\nNAME: ret\n.popsection");'


def without_hooks(sources: list[bytes]) -> tuple[list[bytes], list[str]]:
    """The sources with each hook renamed and each setter made idle, and a note if there was one."""
    # Every command reads the program, and these tests are much faster than the patterns.
    searched = [source if b"san_" in source or b"__sanitizer_" in source else b"" for source in sources]
    hooks = {name for source in searched for name in _DEFINED_HOOK.findall(source)}
    setters = [set(filter(None, _SETTER.findall(source))) for source in searched]
    names = sorted(hooks.union(*setters))
    if not names:
        return sources, []
    changed = []
    for source, called in zip(sources, setters, strict=True):
        for name in sorted(hooks | called):
            source = re.sub(rb"%s\b(?<!\w%s)" % (name, name), _PREFIX + name, source)
        changed.append(source + b"".join(b"\n" + _DOES_NOTHING.replace(b"NAME", _PREFIX + n) for n in sorted(called)))
    note = (
        f"the program configures the sanitizer with {b', '.join(names).decode()}, which has no effect here. "
        "If that turns a check off in your own ASan build, expect findings of that check"
    )
    return changed, [note]
