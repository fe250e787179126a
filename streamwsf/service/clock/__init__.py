"""What a source's timestamps say: its gaps, its pace, its clock and its date."""
