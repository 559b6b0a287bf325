"""What a payment is: money, time, account names, and batches in columns."""
