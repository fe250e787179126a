"""The live engine: settings, state and the hop."""
