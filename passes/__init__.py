"""LLVM IR in, LLVM IR or facts out.

The passes read and edit clang's own text, and the same clang checks the result. llvmlite gives the sizes of types.
"""
