"""The commands carve-llvm-ar and carve-llvm-ranlib. CMake takes `carve-` for a prefix, and looks for these."""

import os
import sys

from bridge.errors import BridgeError
from bridge.toolchain.cc.runner import become
from bridge.toolchain.clang import INSTALL_ADVICE, find_clang


def main() -> None:
    name = os.path.basename(sys.argv[0]).removeprefix("carve-")
    try:
        if not (tool := find_clang().tool(name)):
            raise BridgeError(f"the {name} of clang was not found", INSTALL_ADVICE)
    except BridgeError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    become(tool, sys.argv[1:])
