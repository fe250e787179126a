"""Array in, array out: the steps of the method as Numba kernels, with no state and no I/O."""
