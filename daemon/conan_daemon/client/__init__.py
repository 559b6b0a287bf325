"""The user's side of the topics: posting queries, reading alerts and replaying payments."""
