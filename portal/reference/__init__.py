"""What client programmers read: each version's reference, the refusals, and the list of APIs."""
