"""A session, live or replayed: its threads, its queues, and what happens when one fails."""
