"""The cheapest way to get bytes: the planner, and the board's scopes."""
