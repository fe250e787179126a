"""Remakes the weights in `engine/weights`. Not public: run `python -m streamwsf.training --help`."""
