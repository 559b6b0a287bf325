"""The model: payments, money, time, the query and the alert."""
