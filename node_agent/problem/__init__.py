"""A node's part of the problem: its field and Jacobian, and the projected Newton step."""
