"""The compiled step, the tables that it reads, and the batch of episodes that it advances."""
