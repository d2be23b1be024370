"""How large an orbit could be, and still lose to the best hypothesis."""
