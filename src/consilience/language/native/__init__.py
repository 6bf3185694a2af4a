"""Native code without a C compiler: LLVM's engine, and a translator for the project's own numerical loops."""
