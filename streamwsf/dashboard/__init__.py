"""The live monitor page, and the metrics and JSON that other dashboards read."""
