"""The agent that runs on each camera's Raspberry Pi."""
