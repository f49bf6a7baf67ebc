"""carve-cc: clang, plus a record in each output of what it was made from.

The linker thus decides what belongs to the program. Stored bitcode would not do: UBSan cannot be added to it, and an
older clang refuses it. Nothing is stored for `-E`, `-S`, `-M`, output to /dev/null, a source in a named pipe, or
autoconf's conftest.c.
"""
