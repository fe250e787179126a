"""Many beds on a Ray cluster. Only `ray_cluster` imports Ray."""
