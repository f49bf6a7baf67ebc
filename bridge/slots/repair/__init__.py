"""Writing changed values into an input, with the lengths and checksums that cover them.

- Length fields before a value are rewritten, be they binary, varints or text, nested or counting a header. If one
  cannot hold the new size, the entry is unliftable.
- A checksum that the program compares with `==`, `memcmp`, `strcmp` or byte by byte gets the value that the program has
  computed. That repeats up to 48 times, for nested checksums and those compared byte by byte.
- A byte that makes a record's sum or exclusive or constant, as in Intel HEX, is adjusted by the difference.
- A slot inside another is written where the outer one has left those bytes alone.
"""
