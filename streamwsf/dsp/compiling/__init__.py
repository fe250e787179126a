"""What `jit` needs of Numba beyond compiling a function. `shortcuts`, `indexing` and `checked` use its internals."""
