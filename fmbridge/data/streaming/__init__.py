"""Values over time: subscriptions, scopes, recorders and pipes."""
