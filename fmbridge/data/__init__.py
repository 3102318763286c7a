"""Memory as names and values: symbols, variables, subscriptions and recordings."""
