"""The Python side of the compiled hop. In: a caller's arrays. Out: rows of output.

`samples` checks the input, `ensemble` calls the kernel, `workspace` holds its scratch arrays, and `recovery` restarts
a step that has diverged.
"""
