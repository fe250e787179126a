"""Several live streams of one patient, read as one source."""
