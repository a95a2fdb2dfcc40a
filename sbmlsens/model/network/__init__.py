"""The frozen symbolic network, and what can be derived from it without running it."""
