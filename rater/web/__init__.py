"""The console and the JSON API: thin fronts over the same use cases as the command line."""
