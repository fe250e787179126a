"""The files around an offline analysis: the excerpt that goes in, and the report and figure that come out."""
