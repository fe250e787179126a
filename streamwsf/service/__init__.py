"""Source, engines, sinks: the live pipeline and its configuration. Internal."""
