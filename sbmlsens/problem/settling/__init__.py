"""How long a process takes to forget its start, or to finish, judged from plain and from disturbed paths."""
