"""The links between controllers."""
