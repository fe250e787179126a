"""Files, LSL, ZeroMQ and the simulator: sources and publishers of one chunk type. Internal."""
