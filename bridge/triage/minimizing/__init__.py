"""Makes a failing system input smaller and simpler, for as long as it fails in the same way.

The passes run in rounds until one changes nothing, also inside containers, and checksums are repaired as in a lift. The
crash keeps its signature, and gets no less severe.
"""
