"""The densest time-ordered flow of money among a set of accounts."""
