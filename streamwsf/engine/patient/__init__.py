"""`Monitor`: the channels of one patient, and the heart that they show."""
