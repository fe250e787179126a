"""The live engine. `hop` runs the steps in order, and each step has a folder:

    conditioning → ridge → detection → beats → shape → trace

`patient` pools one patient's channels, `checkpoints` saves an engine, and `runtime` calls the compiled code.
"""
