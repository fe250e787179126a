"""Analysis of a whole recording: the paper's algorithm, and a phase lock that sees past and future."""
